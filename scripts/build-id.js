// Threads share memory, and copies of the threads package on one thread share objects. That is safe
// only between copies of the same code, so the build stamps that code with a hash of its source.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { root } from './packages.js';

/** The threads package, and the only package that it imports. */
const files = ['packages/core/src', 'packages/threads/src']
  .flatMap((directory) =>
    readdirSync(join(root, directory), { recursive: true }).map((file) => join(directory, file)),
  )
  .map((file) => file.replaceAll(sep, '/'))
  .filter((file) => /(?<!\.test)\.ts$/.test(file))
  .sort();

const hash = createHash('sha256');
for (const file of files) hash.update(readFileSync(join(root, file)));

/** The `define` option with which a bundler fills in the identifier of this build. */
export const defineBuildId = { ASYNCEX_BUILD_ID: JSON.stringify(hash.digest('hex').slice(0, 16)) };
