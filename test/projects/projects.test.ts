// Each directory here with a package.json is a user's project, and each of its scripts is a test.
// It is installed outside the checkout, with `common/` inside it. Beside it are `../tarballs/`,
// `../releases/`, and `../manual/`, which has a file for each of the manual's marked blocks.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { root } from '../../scripts/packages.js';
import { buildRelease, RELEASES } from '../../scripts/releases.js';
import { markedBlocks } from '../support/manual.js';
import { succeed, temporaryDirectory } from '../support/process.js';

/** Pins the tools' own dependencies, as a lockfile for each project would. */
const PUBLISHED_BEFORE = '2026-12-20';

const here = import.meta.dirname;
const scratch = temporaryDirectory(afterAll);

// A project must not find the checkout's tools or packages.
const env = {
  ...process.env,
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.startsWith(root))
    .join(delimiter),
  NODE_PATH: undefined,
  NODE_ENV: undefined,
  npm_config_loglevel: 'warn',
  npm_config_audit: 'false',
  npm_config_update_notifier: 'false',
  DO_NOT_TRACK: '1',
};

/** Makes the `asyncex` of a released commit into a folder that npm can install. */
function copyRelease(commit) {
  const [from, to] = [buildRelease(commit), join(scratch, 'releases', commit)];
  const { name, type, exports } = JSON.parse(readFileSync(join(from, 'package.json'), 'utf8'));
  cpSync(join(from, 'dist'), join(to, 'dist'), { recursive: true });
  const version = `0.0.0-commit.${commit}`;
  writeFileSync(join(to, 'package.json'), JSON.stringify({ name, version, type, exports }));
}

beforeAll(async () => {
  const out = join(scratch, 'tarballs/%s.tgz');
  await succeed('npm', ['run', 'pack:built', '--', `--out=${out}`], { cwd: root });
  mkdirSync(join(scratch, 'manual'));
  for (const { name, text } of markedBlocks) writeFileSync(join(scratch, 'manual', name), text);
  RELEASES.forEach(copyRelease);
});

const projects = readdirSync(here).filter((name) => existsSync(join(here, name, 'package.json')));

describe.each(projects)('%s', (name) => {
  const { scripts } = JSON.parse(readFileSync(join(here, name, 'package.json'), 'utf8'));
  const cwd = join(scratch, name);
  const npm = (...args) => succeed('npm', args, { cwd, env });

  beforeAll(async () => {
    cpSync(join(here, name), cwd, { recursive: true });
    cpSync(join(here, 'common'), join(cwd, 'common'), { recursive: true });
    await npm('install', '--ignore-scripts', '--prefer-offline', `--before=${PUBLISHED_BEFORE}`);
  });

  it.each(Object.keys(scripts))('%s', (script) => npm('run', script));
});
