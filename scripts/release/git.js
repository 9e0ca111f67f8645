import { execFileSync } from 'node:child_process';
import { root } from '../packages.js';

/** Runs git in the checkout and gives its output. */
export const git = (...args) =>
  execFileSync('git', args, { cwd: root, encoding: 'utf8', stdio: 'pipe' }).trimEnd();

/** False in an unpacked archive, even one that lies inside some other repository. */
export function isGitCheckout() {
  try {
    return git('rev-parse', '--show-prefix') === '';
  } catch {
    return false;
  }
}
