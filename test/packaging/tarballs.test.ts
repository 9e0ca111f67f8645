// Packs every package and uses the tarballs from a directory outside the checkout.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { publint } from 'publint';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { packages, root } from '../../scripts/packages.js';
import { examplesIn } from '../support/examples.js';
import { succeed, temporaryDirectory } from '../support/process.js';
import { specifiers } from './entry-points.js';

const tarballs = temporaryDirectory(afterAll);
const project = temporaryDirectory(afterAll);
const node = (...args) => succeed(process.execPath, args, { cwd: project });
const tarballOf = (name) => join(tarballs, `${name.replace('@', '').replace('/', '-')}.tgz`);

beforeAll(async () => {
  await succeed('npm', ['run', 'pack:built', '--', `--out=${tarballs}/%s.tgz`], {
    cwd: root,
  });
  cpSync(new URL('consumer', import.meta.url), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{}');
  const files = packages.map(({ name }) => tarballOf(name));
  await succeed('npm', ['install', '--offline', '--no-audit', ...files], { cwd: project });
});

it('installs nothing but asyncex', () => {
  const installed = readdirSync(join(project, 'node_modules')).filter((name) => name[0] !== '.');
  expect(installed).toEqual(['@asyncex', 'asyncex']);
});

it('loads every entry point by import and by require, with no side effect but watching workers', async () => {
  const exported = JSON.parse(await node('load.mjs', ...specifiers));
  for (const specifier of specifiers) expect(exported[specifier], specifier).not.toEqual([]);
  // `asyncex` is everything in one install.
  const namesIn = (pattern) =>
    new Set(specifiers.filter((each) => pattern.test(each)).flatMap((each) => exported[each]));
  expect(namesIn(/^asyncex/)).toEqual(namesIn(/^@asyncex(?!\/core\/)/));
});

it('lets the copies work together', async () => {
  expect(await node('mixed.mjs')).toBe('mixed\n');
});

it('compiles under strict TypeScript, with `using` and without Node’s types', async () => {
  const imports = specifiers.map((specifier, i) => `export type * as m${i} from '${specifier}';`);
  writeFileSync(join(project, 'all.mts'), imports.join('\n'));
  const options = '--strict --exactOptionalPropertyTypes --target es2022 --module nodenext';
  await node(
    join(root, 'node_modules/typescript/bin/tsc'),
    ...options.split(' '),
    'typed.mts',
    'all.mts',
  );
  expect(JSON.parse(await node('typed.mjs'))).toEqual([
    true,
    true,
    0,
    true,
    true,
    false,
    true,
    1,
    'word',
  ]);
});

const singlePackages = packages.filter(({ name }) => name !== 'asyncex');

it.each(singlePackages)('the README of $name imports from that package', async ({ name }) => {
  const readme = readFileSync(join(project, 'node_modules', name, 'README.md'), 'utf8');
  expect(readme).not.toMatch(/(from '|--import )asyncex/);
  const imports = new Set(readme.match(/^import .* from '@asyncex\/.*/gm));
  expect([...imports].join()).toContain(`'${name}'`);
  // Loading the imports proves that the package exports every name that its examples use.
  for (const line of imports) await node('--input-type=module', '--eval', line);
});

it('the first example in a single package’s README runs', async () => {
  const readme = readFileSync(join(project, 'node_modules/@asyncex/lock/README.md'), 'utf8');
  const [{ saveIn, output }] = examplesIn(readme);
  expect(await node(saveIn(project))).toBe(output);
});

describe.each(packages)('$name', ({ name }) => {
  it('has a README and the licence', () => {
    const files = readdirSync(join(project, 'node_modules', name));
    expect(files).toEqual(['LICENSE', 'README.md', 'dist', 'package.json']);
  });

  it('has no relative link in its README', () => {
    const readme = readFileSync(join(project, 'node_modules', name, 'README.md'), 'utf8');
    expect(readme).not.toMatch(/\]\((?!https?:|#)[^)\s]+\)/);
  });

  it('is clean under publint', async () => {
    const tarball = new Uint8Array(readFileSync(tarballOf(name))).buffer;
    expect((await publint({ pack: { tarball }, strict: true })).messages).toEqual([]);
  });

  it('is clean under attw', async () => {
    const attw = join(root, 'test/node_modules/.bin/attw');
    expect(await succeed(attw, [tarballOf(name)])).toContain('No problems found');
  });
});
