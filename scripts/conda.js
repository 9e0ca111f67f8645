import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './packages.js';

/** The path of `program` in conda-forge's build of a package, which the first call installs. */
export function installFromConda(name, version, program) {
  const prefix = join(root, 'node_modules/.cache', name, version);
  const executable = join(prefix, 'bin', program);
  if (spawnSync(executable, ['--version']).status === 0) return executable;

  // An interrupted install leaves a directory that micromamba refuses.
  rmSync(prefix, { recursive: true, force: true });
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  const { error, status, stderr } = spawnSync(
    'micromamba',
    ['create', '--quiet', '--yes', '--prefix', prefix, ...channel, `${name}==${version}`],
    { encoding: 'utf8' },
  );
  if (status === 0) return executable;
  const reason =
    error?.code === 'ENOENT' ? 'micromamba is not on the PATH' : (error?.message ?? stderr);
  throw new Error(`Cannot install ${name} ${version} from conda-forge: ${reason}`);
}
