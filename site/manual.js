// Copies the manual to where VitePress reads it. The pages are written to be read in the repository,
// so their links to READMEs, source files and images have to be adapted.
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, extname, join, posix, sep } from 'node:path';
import { root } from '../scripts/packages.js';
import { contents } from './contents.js';
import { pagesDirectory } from './paths.js';

const RELATIVE_LINK = /(?<=\]\()(?!\w+:)[^)#\s]+/g;
const IMAGE_TYPES = ['.svg', '.png'];

/** Where a page of the checkout is on the site. A README is the index of its directory. */
export const sitePathOf = (path) => `/${path.replace(/README\.md$/, 'index.md')}`;

function writePage(sitePath, text) {
  const file = join(pagesDirectory, sitePath);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** Gives a source file a page of its own, because a browser would download a `.ts` file. */
function writeSourcePage(path) {
  const fence = '`'.repeat(8);
  const code = `${fence}${extname(path).slice(1)}\n${readFileSync(join(root, path), 'utf8')}${fence}`;
  writePage(`/source/${path}.md`, `---\nsearch: false\n---\n\n# ${path}\n\n${code}\n`);
  return `/source/${path}.md`;
}

/** Puts the file at `path` on the site, and returns its address there. */
function publish(path) {
  // A link to a missing file stays dead, so that the check of the links reports it.
  if (!statSync(join(root, path), { throwIfNoEntry: false })?.isFile()) return `/${path}`;
  if (path.endsWith('.md')) return sitePathOf(path);
  if (!IMAGE_TYPES.includes(extname(path))) return writeSourcePage(path);
  cpSync(join(root, path), join(pagesDirectory, 'public', path));
  return `/${path}`;
}

/** Throws if a page would be missing from the sidebar. */
function checkAllAreListed(listed) {
  const unlisted = [
    ...readdirSync(join(root, 'docs'), { recursive: true }).map((file) => join('docs', file)),
    ...readdirSync(join(root, 'packages')).map((name) => join('packages', name, 'README.md')),
  ]
    .map((path) => path.replaceAll(sep, '/'))
    .filter((path) => path.endsWith('.md') && !listed.includes(path));
  if (unlisted.length > 0) throw new Error(`Add ${unlisted.join(', ')} to site/contents.js`);
}

export function copyManual() {
  const pages = Object.values(contents).flatMap(Object.values);
  checkAllAreListed(pages);
  for (const page of pages) {
    const text = readFileSync(join(root, page), 'utf8').replace(RELATIVE_LINK, (link) =>
      publish(posix.join(posix.dirname(page), link)),
    );
    writePage(sitePathOf(page), text);
  }
}
