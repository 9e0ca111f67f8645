import { spawnSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { root } from '../packages.js';

/**
 * The command that starts npm. On Windows `npm` is a batch file, which only a shell can start, so
 * Node runs npm's own script: the one that started this process, or else the one that came with Node.
 */
function npmCommand() {
  const cli = process.env.npm_execpath;
  if (cli?.endsWith('npm-cli.js')) return [process.execPath, cli];
  if (process.platform !== 'win32') return ['npm'];
  return [process.execPath, join(dirname(process.execPath), 'node_modules/npm/bin/npm-cli.js')];
}

/** Runs npm in the checkout, to its end. */
export function npm(args, options) {
  const [file, ...rest] = [...npmCommand(), ...args];
  const result = spawnSync(file, rest, { cwd: root, encoding: 'utf8', ...options });
  if (result.error) throw result.error;
  return result;
}
