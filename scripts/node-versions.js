import { installFromConda } from './conda.js';

/** Exact, as no lockfile covers them. */
export const nodeVersions = { 20: '20.20.2', 22: '22.22.3', 24: '24.16.0', 26: '26.10.0' };

/** The executable of conda-forge's build of Node `major`, which the first call installs. */
export function installNode(major) {
  return installFromConda('nodejs', nodeVersions[major], 'node');
}
