import { spawnSync } from 'node:child_process';
import { root } from '../packages.js';

/** Runs the npm that started this script. Its name alone would need a shell on Windows. */
export function npm(args, options) {
  const cli = process.env.npm_execpath;
  const command = cli?.endsWith('npm-cli.js') ? [process.execPath, cli] : ['npm'];
  const [file, ...rest] = [...command, ...args];
  const result = spawnSync(file, rest, { cwd: root, encoding: 'utf8', ...options });
  if (result.error) throw result.error;
  return result;
}
