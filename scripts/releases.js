// Builds released commits from git history, so that tests and benchmarks can run the real thing.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './packages.js';

/** The released commits, oldest first. */
export const RELEASES = ['16de478', 'ea88580', '2e1bf23'];

function git(args, env) {
  execFileSync('git', args, { cwd: root, env: { ...process.env, ...env }, stdio: 'pipe' });
}

function checkOut(commit, directory) {
  try {
    git(['cat-file', '-e', `${commit}^{commit}`]);
  } catch (cause) {
    throw new Error(
      `The released commit ${commit} is not in this checkout's git history. In a shallow clone, run "git fetch --unshallow" first.`,
      { cause },
    );
  }
  // An index of its own leaves whatever the developer has staged alone.
  const env = { GIT_INDEX_FILE: join(directory, '.index') };
  git(['read-tree', commit], env);
  git(['checkout-index', '--all', `--prefix=${directory}/`], env);
}

/** Makes `link` lead to the directory `target`. On Windows, a junction needs no special rights. */
export function linkDirectory(link, target) {
  mkdirSync(join(link, '..'), { recursive: true });
  symlinkSync(target, link, 'junction');
}

/**
 * Builds `commit` with this checkout's tools, unless it is built already, and returns its directory.
 * In that directory, `node_modules/@asyncex` has the release's packages.
 */
export function buildRelease(commit) {
  const directory = join(root, '.releases', commit);
  const builtMark = join(directory, '.built');
  if (existsSync(builtMark)) return directory;
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  checkOut(commit, directory);
  for (const name of readdirSync(join(directory, 'packages'))) {
    linkDirectory(
      join(directory, 'node_modules/@asyncex', name),
      join(directory, 'packages', name),
    );
  }
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: directory, stdio: 'inherit' });
  writeFileSync(builtMark, '');
  return directory;
}
