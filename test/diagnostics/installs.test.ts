// The flag and the frames, in each way that the library can come into a project. The project's own
// path is made to look like the library's.
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, sep } from 'node:path';
import { build } from 'esbuild';
import { afterAll, describe, expect, test } from 'vitest';
import { node, root } from './run.js';

const top = mkdtempSync(join(tmpdir(), 'asyncex-'));
afterAll(() => rmSync(top, { recursive: true }));

const directories = {
  asyncex: root,
  '@asyncex/core': join(root, 'packages/core'),
  '@asyncex/lock': join(root, 'packages/lock'),
  '@asyncex/diagnostics': join(root, 'packages/diagnostics'),
};
const installers = {
  copied(from, to) {
    for (const name of ['package.json', 'dist']) {
      cpSync(join(from, name), join(to, name), { recursive: true });
    }
  },
  linked: (from, to) => symlinkSync(from, to, 'junction'),
};

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

function makeProject(how) {
  const project = join(top, how, '@asyncex/lock');
  write(join(project, 'package.json'), '{ "name": "asyncex-demo" }');
  mkdirSync(join(project, 'node_modules/@asyncex'), { recursive: true });
  for (const [name, from] of Object.entries(directories)) {
    installers[how](from, join(project, 'node_modules', name));
  }
  return project;
}

const BODY = 'const lock = new AsyncLock();\nlock.withLock(() => lock.lock());\n';
const placesIn = (stderr) => [
  ...new Set(stderr.replaceAll(sep, '/').match(/[^\s(]+:\d+(?=:\d+)/g)),
];

describe.concurrent.each(Object.keys(installers))('%s', (how) => {
  const cwd = makeProject(how);

  test.each([
    ['--import', '@asyncex/diagnostics/register', '@asyncex/lock', 'mjs'],
    ['--require', '@asyncex/diagnostics/register', '@asyncex/lock', 'cjs'],
    ['--import', 'asyncex/diagnostics/register', 'asyncex', 'cjs'],
    ['--require', 'asyncex/diagnostics/register', 'asyncex', 'mjs'],
  ])('%s %s, with %s in a .%s file', async (flag, register, library, extension) => {
    const file = `dist/asyncex${library.length}.${extension}`;
    const load =
      extension === 'mjs'
        ? `import { AsyncLock } from '${library}';`
        : `const { AsyncLock } = require('${library}');`;
    write(join(cwd, file), `${load}\n${BODY}`);
    const { kinds, stderr } = await node([flag, register, file], { cwd });
    expect(kinds).toEqual(['exit-with-waiters']);
    expect(placesIn(stderr)).toEqual([`${file}:2`, `${file}:3`]);
  });

  test.each([
    ['@asyncex/diagnostics/register', '@asyncex/lock'],
    ['asyncex/diagnostics/register', 'asyncex'],
  ])('%s survives bundling, and source maps are followed', async (register, library) => {
    const file = `src/app${library.length}.ts`;
    const outfile = join(cwd, `out/app${library.length}.mjs`);
    write(
      join(cwd, file),
      `import '${register}'; import { AsyncLock } from '${library}';\n${BODY}`,
    );
    const options = { bundle: true, minify: true, sourcemap: true, tsconfigRaw: '{}' };
    const entryPoints = [join(cwd, file)];
    await build({ ...options, entryPoints, outfile, platform: 'node', format: 'esm' });
    const { kinds, stderr } = await node(['--enable-source-maps', outfile], { cwd });
    expect(kinds).toEqual(['exit-with-waiters']);
    expect(placesIn(stderr)).toEqual([`${file}:2`, `${file}:3`]);
  });
});
