import { createRequire } from 'node:module';
import { join } from 'node:path';
import { buildRelease, RELEASES } from '../../../scripts/releases.js';

const require = createRequire(import.meta.url);

/** The Redis package of each released commit, with that commit as `name`. */
export const releases = RELEASES.map((name) => ({
  name,
  ...require(join(buildRelease(name), 'dist/redis.cjs')),
}));

/** The last release that has no `resizable` option, marks no suspects and repairs no evicted key. */
export const olderRelease = releases.find(({ name }) => name === 'ea88580');
