// Runs what the manual tells people to copy.
import { EventEmitter } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import { RedisLock, RedisProducerConsumerQueue, RedisReaderWriterLock } from '@asyncex/redis';
import { transformSync } from 'esbuild';
import { expect, it, onTestFinished, vi } from 'vitest';
import { root } from '../../scripts/packages.js';
import { collectGarbage } from '../support/async.js';
import { examplesIn } from '../support/examples.js';
import { markedBlock, readIn } from '../support/manual.js';
import { succeed } from '../support/process.js';
import { shortestSpan } from './support/limiters.js';
import { host } from './support/server.js';
import { abortOf, createWorld, directoryInTests } from './support/world.js';

const AsyncFunction = (async () => {}).constructor as any;

/** Runs a marked block, with `scope` in place of what it imports and declares. */
function runBlock(name, scope, result = '') {
  const { code } = transformSync(markedBlock(name).replace(/^import .*/gm, ''), { loader: 'ts' });
  const run = new AsyncFunction(...Object.keys(scope), `${code}\nreturn ${result};`);
  return run(...Object.values(scope));
}

it.each(['ioredis', 'redis'])('the ACL rule allows all that %s needs', async (library) => {
  const world = await createWorld(library);
  await world.addReplica();
  await world.addUser('locks');
  const client = await world.connect({ username: 'locks', password: 'PASSWORD' });
  const lock = new RedisReaderWriterLock(client, 'orders', { replicas: 1, lease: 600_000 });
  const reader = await lock.upgradeableReaderLock();
  const writer = await reader.upgrade();
  const next = lock.writerLock();
  await world.untilSubscribers(1);
  expect(await lock.status()).toEqual({ holderCount: 2, waiterCount: 1 });
  await Promise.all([writer.release(), reader.release()]);
  await (await next).downgrade().release();
  expect(await world.admin.acl('LOG')).toEqual([]);
});

it('the election has one leader, replaces one that is lost, and ends on shutdown', async () => {
  const world = await createWorld();
  const terms = [];
  const controller = new AbortController();
  onTestFinished(() => controller.abort());
  const candidates = await Promise.all([world.connect(), world.connect()]);
  const runs = candidates.map((client) =>
    runBlock('election', {
      RedisLock,
      setTimeout,
      console: { error() {} },
      client,
      shutdown: controller.signal,
      lead(signal, fence) {
        terms.push({ client, signal, fence, rivals: terms.filter((term) => !term.signal.aborted) });
        return abortOf(signal);
      },
    }),
  );
  await expect.poll(() => terms.length).toBe(1);
  terms[0].client.disconnect();
  await expect.poll(() => terms.length).toBe(2);
  expect(terms[1].rivals).toEqual([]);
  expect(terms[1].fence).toBeGreaterThan(terms[0].fence);
  controller.abort();
  await Promise.all(runs);
  expect(await world.claims()).toBe(0);
});

/** Saves a marked program, and gives a function that runs it on a new server and gives its lines. */
async function programOf(name, code = markedBlock(name)) {
  const { server, admin } = await createWorld();
  const file = join(directoryInTests(), 'program.mjs');
  writeFileSync(file, code);
  const env = { ...process.env, FORCE_COLOR: '0', REDIS_URL: `redis://${host}:${server.port}` };
  const run = async (...args) =>
    (await succeed(process.execPath, [file, ...args], { env })).split('\n').filter(Boolean);
  return { admin, run };
}

it.each([
  ['first-lock', ['Sending the invoices', 'Sent']],
  ['first-queue', ['Resizing a.png', 'Resizing b.png', 'Resizing c.png']],
  ['first-limiter', ['Calling the API']],
])('the example %s runs, twice', async (name, lines) => {
  const { run } = await programOf(name);
  expect([await run(), await run()]).toEqual([lines, lines]);
});

it.each(examplesIn(readIn(root, 'packages/redis/README.md').text))(
  'the example at line $line of the package’s page prints what its comments say',
  async ({ saveIn, output }) => {
    const { server } = await createWorld();
    const env = { ...process.env, FORCE_COLOR: '0', REDIS_URL: `redis://${host}:${server.port}` };
    expect(await succeed(process.execPath, [saveIn(directoryInTests())], { env })).toBe(output);
  },
);

it('the deploy example keeps no finished job, and interrupts the running one', async () => {
  const world = await createWorld();
  const videos = new RedisProducerConsumerQueue(world.admin, 'videos', { maxCount: 100 });
  await Promise.all([...Array(50).fill('short'), 'long'].map((video) => videos.enqueue(video)));
  const [process, signals] = [new EventEmitter(), []];
  async function encode(video, signal) {
    signal.addEventListener('abort', () => {});
    signals.push(new WeakRef(signal));
    if (video === 'long') throw await abortOf(signal);
  }
  const print = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => print.mockRestore());
  const client = await world.connect();
  const run = runBlock('deploy', { RedisProducerConsumerQueue, client, process, encode });
  await expect.poll(() => signals.length).toBe(51);
  await collectGarbage();
  expect(signals.filter((signal) => signal.deref()).length).toBeLessThan(5);
  process.emit('SIGTERM');
  await run;
  expect(await videos.receive()).toMatchObject({ value: 'long', attempt: 1 });
});

async function roundTrip(queue, item) {
  await queue.enqueue(item);
  const delivery = await queue.receive();
  await delivery.ack();
  return delivery.value;
}

it('the queue refuses what JSON would change, and the codec of its page keeps it', async () => {
  const client = await (await createWorld()).connect();
  const json = new RedisProducerConsumerQueue(client, 'json');
  const scope = { serialize, deserialize, RedisProducerConsumerQueue, client };
  const exact = await runBlock('exact-codec', scope, 'events');
  for (const at of [new Date(0), new Map([[1, 2]]), new Set([1]), Buffer.from([1]), 1n, NaN]) {
    const item = { lines: [{ at }] };
    await expect(json.enqueue(item)).rejects.toThrow(/^item\.lines\[0\]\.at is /);
    await expect(json.tryEnqueue(item)).rejects.toThrow(TypeError);
    expect(await roundTrip(exact, item)).toStrictEqual(item);
  }
  expect(await roundTrip(json, { name: undefined })).toStrictEqual({});
});

it('only the last of several producers ends the queue, even if one restarts', async () => {
  const client = await (await createWorld('ioredis')).connect();
  const rows = new RedisProducerConsumerQueue(client, 'rows');
  const arrived = [];
  const consuming = rows.process((row) => arrived.push(row));
  for (const producer of ['a', 'a', 'b', 'c']) {
    await rows.enqueue(producer);
    await runBlock('last-producer', { client, rows, producerName: producer, producerCount: 3 });
  }
  await consuming;
  expect(arrived).toEqual(['a', 'a', 'b', 'c']);
});

it('a handler that hangs keeps its item for many leases', async () => {
  const world = await createWorld();
  const jobs = new RedisProducerConsumerQueue(await world.connect(), 'jobs', { lease: 1000 });
  const rival = new RedisProducerConsumerQueue(await world.connect(), 'jobs');
  await jobs.enqueue('job');
  await jobs.completeAdding();
  let hung;
  const consuming = jobs.process((_, signal) => new Promise((end) => (hung = { signal, end })));
  await expect.poll(() => hung).toBeDefined();
  await expect(rival.receive({ timeout: 3000 })).rejects.toMatchObject({ name: 'TimeoutError' });
  expect(hung.signal.aborted).toBe(false);
  hung.end();
  await consuming;
});

it('the operator’s script removes the items that it is given, and retries the rest', async () => {
  const { admin, run } = await programOf('operator-script');
  const codec = { encode: (text) => Buffer.from(text), decode: String };
  const orders = new RedisProducerConsumerQueue(admin, 'orders', {
    codec,
    maxCount: 2,
    maxAttempts: 1,
  });
  for (const text of ['{"id":1}', 'not JSON']) {
    await orders.enqueue(text);
    await (await orders.receive()).fail(new Error('No good'));
  }
  const ids = [];
  for await (const { id } of orders.failed()) ids.push(id);
  expect((await run(ids[1])).slice(2)).toEqual(['Removed 1', 'Retried 1']);
  expect(await orders.status()).toMatchObject({ readyCount: 1, failedCount: 0 });
});

it('the service guide sells three seats to five processes', async () => {
  const { run } = await programOf('redis-service');
  const lines = (await Promise.all([1, 2, 3, 4, 5].map(() => run()))).flat();
  expect(lines.sort()).toEqual(['Sold', 'Sold', 'Sold', 'Sold out', 'Sold out']);
});

it('the guide to limits has three replicas print five lines a second', async () => {
  const { run } = await programOf('redis-api-client');
  const lines = (await Promise.all([run(), run(), run()])).flat();
  const times = lines.map((line) => Date.parse(line.split(' at ')[1])).sort();
  expect(times).toHaveLength(12);
  expect(shortestSpan(times, 5)).toBeGreaterThan(700);
});

it('the pipeline guide needs only other constructors, and leaves no key', async () => {
  const { text } = readIn(root, 'docs/guides/pipeline.md');
  const [, ...stages] = [...text.matchAll(/^```js\n(\/\/ import\.mjs\n.*?)^```/gms)].map(
    ([, code]) => code,
  );
  const code = [markedBlock('redis-pipeline'), ...stages, markedBlock('redis-pipeline-end')];
  const { admin, run } = await programOf('redis-pipeline', code.join('\n'));
  const lines = ['Saved 500 orders, worth 10000'];
  expect([await run(), await run()]).toEqual([lines, lines]);
  expect(await admin.keys('*')).toEqual([]);
});
