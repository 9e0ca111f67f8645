// Checks the manual and the TSDoc. test/redis/manual.test.ts runs the examples that need a server.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { packages, root } from '../scripts/packages.js';
import { checkExamples } from './support/check-examples.js';
import { examplesIn } from './support/examples.js';
import { pagesIn, sourcesIn } from './support/manual.js';

const pages = pagesIn(root);

checkExamples(root, join(root, 'test/.docs/current'));

it('no file has CRLF line ends, which would hide its blocks from these tests', () => {
  const withCrlf = [...pages, ...sourcesIn(root)].filter(({ text }) => text.includes('\r'));
  expect(withCrlf.map(({ path }) => path)).toEqual([]);
});

it.each(packages.filter(({ name }) => name !== 'asyncex'))(
  'the page of $name has examples, which need only the all-in-one package',
  ({ directory }) => {
    const text = readFileSync(join(directory, 'README.md'), 'utf8');
    expect(examplesIn(text).length).toBeGreaterThan(1);
    expect(text).not.toContain("from '@asyncex/");
  },
);

it.each(pages)('$path links only to what exists', ({ path, text }) => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-');
  const broken = [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? join(root, dirname(path), file) : join(root, path);
      if (!existsSync(target)) return true;
      const headings = anchor ? [...readFileSync(target, 'utf8').matchAll(/^#+ (.*)/gm)] : [];
      return anchor && !headings.some(([, heading]) => anchorOf(heading) === anchor);
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
