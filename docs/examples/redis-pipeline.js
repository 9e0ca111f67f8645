// The pipeline of pipeline.js across processes, which may be on any machines that see the same files.
// Copy it and hashing.js into a project that has asyncex and ioredis, and "type": "module" in its
// package.json. Set REDIS_URL to the address of your server.
//
//   node redis-pipeline.js RUN hash              as many of these as you like, and kill any but one
//   node redis-pipeline.js RUN walk DIRECTORY    prints what `sha256sum` would
//   node redis-pipeline.js RUN delete            once they have all ended
//
// RUN is a name for this run. A completed queue stays so until it is deleted.
import { once } from 'node:events';
import { RedisProducerConsumerQueue } from 'asyncex/redis';
import { Redis } from 'ioredis';
import { complaintOf, hashFile, lineOf, walk } from './hashing.js';

const [run, role, directory] = process.argv.slice(2);
const { REDIS_URL } = process.env;
if (!REDIS_URL || !(role === 'walk' ? directory : role === 'hash' || role === 'delete')) {
  console.error('Usage: REDIS_URL=URL node redis-pipeline.js RUN hash | walk DIRECTORY | delete');
  process.exit(2);
}

const client = new Redis(REDIS_URL).on('error', (error) => console.error(error.message));
const options = { maxCount: 64, lease: 3000 };
const files = new RedisProducerConsumerQueue(client, `${run}:files`, options);
const results = new RedisProducerConsumerQueue(client, `${run}:results`, options);

async function find() {
  for await (const file of walk(directory)) await files.enqueue(file);
  await files.completeAdding();
}

async function hash() {
  // The result is added before the file is acknowledged, so a kill in between only repeats it.
  const work = async (file, signal) => results.enqueue(await hashFile(file, signal), { signal });
  await files.process(work, { concurrency: 8 });
  // No process gets here until every file is acknowledged or set aside, so any may say so.
  await results.completeAdding();
}

function complain(result) {
  console.error(complaintOf(result));
  process.exitCode = 1;
}

async function print() {
  const printed = new Set();
  await results.process(async (result) => {
    if (printed.has(result.path)) return;
    printed.add(result.path);
    if (result.problem) complain(result);
    else if (!process.stdout.write(lineOf(result))) await once(process.stdout, 'drain');
  });
  for await (const { value, error } of files.failed()) {
    if (!printed.has(value.path)) complain({ path: value.path, problem: error.message });
  }
}

if (role === 'hash') await hash();
else if (role === 'walk') await Promise.all([find(), print()]);
else await Promise.all([files.delete(), results.delete()]);
await client.quit();
