// Runs our own contestants a second time on the last release, so that one run shows a regression.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildRelease, linkDirectory, RELEASES } from '../../scripts/releases.js';

const COMMIT = RELEASES.at(-1);
const suites = new URL('../suites/', import.meta.url);
// At the same depth as `suites/`, so that the copy's relative imports still work.
const copy = new URL('../.released/', import.meta.url);

/** The name under which our contestant `name` runs on the last release. */
export const baselineOf = (name) => `${name} at ${COMMIT}`;

/** The contestants of `workload` that are compared with the last release. */
export const comparedIn = ({ compared, contestants }) =>
  compared ?? Object.keys(contestants).slice(0, 1);

/** Copies the suites to a folder in which `@asyncex/…` resolves to the last release's build. */
export function prepareBaseline() {
  rmSync(copy, { recursive: true, force: true });
  cpSync(suites, copy, { recursive: true });
  linkDirectory(
    join(fileURLToPath(copy), 'node_modules/@asyncex'),
    join(buildRelease(COMMIT), 'node_modules/@asyncex'),
  );
}

/** Every process that `workload` needs: what to call it, and which suite's contestant it runs. */
export function entrantsOf(workload) {
  const { file, contestants } = workload;
  const entrant = (name, key, folder) => ({ name, key, suiteUrl: new URL(file, folder).href });
  return Object.keys(contestants).flatMap((key) => [
    entrant(key, key, suites),
    ...(comparedIn(workload).includes(key) ? [entrant(baselineOf(key), key, copy)] : []),
  ]);
}
