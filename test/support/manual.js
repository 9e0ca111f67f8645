// Reads the manual for the tests. A test that needs something from a page takes a marked block, so
// that the prose around the block can be reworded or moved. The mark is the line
// `<!-- test: NAME -->`, directly above a code block, a table or a list.
import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { root } from '../../scripts/packages.js';

const MARKED = /^<!-- test: (\S+) -->\n(?:```\w*\n(.*?)^```|(.*?\n)\n)/gms;

/** A file of `checkout`. Its `path` has forward slashes on every system. */
export const readIn = (checkout, path) => ({
  path: path.replaceAll(sep, '/'),
  text: readFileSync(join(checkout, path), 'utf8'),
});

/** Every page of the manual in `checkout`. */
export function pagesIn(checkout) {
  return [
    'README.md',
    'CONTRIBUTING.md',
    'bench/README.md',
    ...readdirSync(join(checkout, 'packages')).map((name) => `packages/${name}/README.md`),
    ...readdirSync(join(checkout, 'docs'), { recursive: true })
      .filter((file) => file.endsWith('.md'))
      .map((file) => `docs/${file}`),
  ].map((path) => readIn(checkout, path));
}

/** Every TypeScript file of the packages in `checkout`, for the examples in its TSDoc. */
export function sourcesIn(checkout) {
  return readdirSync(join(checkout, 'packages'))
    .map((name) => `packages/${name}/src`)
    .flatMap((directory) =>
      readdirSync(join(checkout, directory), { recursive: true }).map(
        (file) => `${directory}/${file}`,
      ),
    )
    .filter((path) => path.endsWith('.ts'))
    .map((path) => readIn(checkout, path));
}

/** The name and the text of every marked block. The text of a code block has no fences. */
export const markedBlocks = pagesIn(root).flatMap(({ text }) =>
  [...text.matchAll(MARKED)].map(([, name, code, other]) => ({ name, text: code ?? other })),
);

/** The text of the block that is marked `name`. */
export function markedBlock(name) {
  const found = markedBlocks.filter((block) => block.name === name);
  if (found.length !== 1) throw new Error(`${found.length} blocks are marked "${name}"`);
  return found[0].text;
}
