// The install is most of the test: npm refuses one in which a peer range excludes the app's client.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import * as asyncex from 'asyncex';
import { mainJob } from './common/job.cjs';

const require = createRequire(import.meta.url);
for (const client of ['redis', 'ioredis']) {
  assert.match(require(`${client}/package.json`).version, /^4\./);
}
await mainJob(asyncex);
