// Which Markdown files the site has, and where each goes in its menu.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { Converter, normalizePath } from 'typedoc';
import { root } from '../scripts/packages.js';

export const pagePatterns = [
  'docs/**/*.md',
  'packages/*/README.md',
  'CONTRIBUTING.md',
  'bench/README.md',
];

/** The menu, in order. */
export const sections = ['Guides', 'Topics', 'Packages', 'Reference', 'Internals', 'Files'];

function sectionOf(path) {
  if (path.startsWith('docs/guides/')) return 'Guides';
  if (path.startsWith('packages/')) return 'Packages';
  return /^docs\/(?!internals\/)/.test(path) ? 'Topics' : 'Internals';
}

/** Names each page after its heading, and files it by its directory. */
export function placePages(app) {
  app.converter.on(Converter.EVENT_CREATE_DOCUMENT, (_, page) => {
    const file = page.project.files.getReflectionPath(page);
    if (!file.endsWith('.md')) return;
    const heading = /^# (.+)/m.exec(readFileSync(file, 'utf8'));
    if (heading) page.name = heading[1].replaceAll('`', '');
    page.frontmatter.group = sectionOf(normalizePath(relative(root, file)));
  });
}
