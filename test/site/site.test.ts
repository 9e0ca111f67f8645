// Builds the site from a copy of the checkout, with a page added and dead links planted.
import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { root } from '../../scripts/packages.js';
import { run, temporaryDirectory } from '../support/process.js';

const copy = temporaryDirectory(afterAll);
const read = (page) => readFileSync(join(copy, 'site/dist', page), 'utf8');
const planted = {
  'no-page.md': '[a](no-page.md)',
  'no-anchor-there': '[a](../waiting.md#no-anchor-there)',
  'no-anchor-here': '[a](#no-anchor-here)',
  'no-image.png': '![a](no-image.png)',
  'no-html.html': '<a href="no-html.html">a</a>',
};
const build = () => run(process.execPath, ['site/build.js'], { cwd: copy });
let withDeadPageLinks, withDeadTag;

beforeAll(async () => {
  const filter = (path) => !/^(\..*|node_modules|dist|tarballs|reports)$/.test(basename(path));
  cpSync(root, copy, { recursive: true, filter: (path) => path === root || filter(path) });
  for (const modules of ['node_modules', 'site/node_modules']) {
    symlinkSync(join(root, modules), join(copy, modules));
  }
  const page = ['# Planted', ...Object.values(planted)].join('\n\n');
  writeFileSync(join(copy, 'docs/internals/planted.md'), page);
  withDeadPageLinks = await build();

  rmSync(join(copy, 'docs/internals/planted.md'));
  writeFileSync(
    join(copy, 'src/index.ts'),
    `/** See {@link NoExport}. */
    export const planted = 1;
    /** @internal */
    export const plantedInternal = 1;
    ${readFileSync(join(root, 'src/index.ts'), 'utf8')}`,
  );
  withDeadTag = await build();
});

it.each(Object.keys(planted))('fails on the dead link to %s', (target) => {
  expect(withDeadPageLinks).toMatchObject({ code: 1, stderr: expect.stringContaining(target) });
});

it('fails on a dead `{@link}`', () => {
  expect(withDeadTag).toMatchObject({ code: 1, stderr: expect.stringContaining('NoExport') });
});

it('leaves out what is internal', () => {
  expect(read('modules/asyncex.html')).toContain('planted');
  expect(read('modules/asyncex.html')).not.toContain('plantedInternal');
});

it('shows members inherited from a class that is not exported', () => {
  expect(read('classes/asyncex.AsyncLock.html')).toContain('id="cancelwaiters"');
});
