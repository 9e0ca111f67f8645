import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './packages.js';

/** Exact, as no lockfile covers them. */
export const nodeVersions = { 20: '20.20.2', 22: '22.22.3', 24: '24.16.0', 26: '26.10.0' };

/** The executable of conda-forge's build of Node `major`, which the first call installs. */
export function installNode(major) {
  const version = nodeVersions[major];
  const prefix = join(root, 'node_modules/.cache/nodejs', version);
  const node = join(prefix, 'bin/node');
  if (spawnSync(node, ['--version']).status === 0) return node;

  // An interrupted install leaves a directory that micromamba refuses.
  rmSync(prefix, { recursive: true, force: true });
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  const { error, status, stderr } = spawnSync(
    'micromamba',
    ['create', '--quiet', '--yes', '--prefix', prefix, ...channel, `nodejs==${version}`],
    { encoding: 'utf8' },
  );
  if (status === 0) return node;
  const reason =
    error?.code === 'ENOENT' ? 'micromamba is not on the PATH' : (error?.message ?? stderr);
  throw new Error(`Cannot install Node ${version} from conda-forge: ${reason}`);
}
