// Runs what the manual tells people to copy.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import { RedisLock, RedisProducerConsumerQueue, RedisReaderWriterLock } from '@asyncex/redis';
import { expect, it, onTestFinished } from 'vitest';
import { examplesIn } from '../support/examples.js';
import { succeed } from '../support/process.js';
import { shortestSpan } from './support/limiters.js';
import { host } from './support/server.js';
import { abortOf, createWorld, directoryInTests, pageOf } from './support/world.js';

const manual = pageOf('redis.md');
const AsyncFunction = (async () => {}).constructor as any;

it.each(['ioredis', 'redis'])('the ACL rule allows all that %s needs', async (library) => {
  const world = await createWorld(library);
  await world.addReplica();
  await world.addUserOf('redis.md');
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
  const [loop] = /^const election = .*?^}$/ms.exec(manual);
  const parameters = ['RedisLock', 'setTimeout', 'console', 'client', 'shutdown', 'lead'];
  const elect = new AsyncFunction(...parameters, loop);
  const terms = [];
  const controller = new AbortController();
  onTestFinished(() => controller.abort());
  const candidates = await Promise.all([world.connect(), world.connect()]);
  const runs = candidates.map((client) =>
    elect(RedisLock, setTimeout, { error() {} }, client, controller.signal, (signal, fence) => {
      terms.push({ client, signal, fence, rivals: terms.filter((term) => !term.signal.aborted) });
      return abortOf(signal);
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

/** Saves a page's program, and gives a function that runs it on a new server and gives its lines. */
async function programOf(path, index = 0) {
  const { server, admin } = await createWorld();
  const [, code] = [...pageOf(path).matchAll(/^```js\n([^`]*REDIS_URL.*?)^```/gms)][index];
  const file = join(directoryInTests(), 'program.mjs');
  writeFileSync(file, code);
  const env = { ...process.env, FORCE_COLOR: '0', REDIS_URL: `redis://${host}:${server.port}` };
  const run = async (...args) =>
    (await succeed(process.execPath, [file, ...args], { env })).split('\n').filter(Boolean);
  return { admin, run };
}

it.each([
  ['redis.md', ['Sending the invoices', 'Sent']],
  ['redis-queue.md', ['Resizing a.png', 'Resizing b.png', 'Resizing c.png']],
  ['redis-rate-limiter.md', ['Calling the API']],
])('the first example of %s runs, twice', async (path, lines) => {
  const { run } = await programOf(path);
  expect([await run(), await run()]).toEqual([lines, lines]);
});

it.each(examplesIn(pageOf('../packages/redis/README.md')))(
  'the example at line $line of the package’s page prints what its comments say',
  async ({ saveIn, output }) => {
    const { server } = await createWorld();
    const env = { ...process.env, FORCE_COLOR: '0', REDIS_URL: `redis://${host}:${server.port}` };
    expect(await succeed(process.execPath, [saveIn(directoryInTests())], { env })).toBe(output);
  },
);

async function roundTrip(queue, item) {
  await queue.enqueue(item);
  const delivery = await queue.receive();
  await delivery.ack();
  return delivery.value;
}

it('JSON changes items as the queue’s page says, and its codec does not', async () => {
  const client = await (await createWorld()).connect();
  const changes = [
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    [new Map([[1, 2]]), {}],
    [new Set([1]), {}],
    [Buffer.from([1, 2]), { type: 'Buffer', data: [1, 2] }],
    [NaN, null],
    [Infinity, null],
    [{ name: undefined }, {}],
  ];
  const refused = [1n, undefined];
  const json = new RedisProducerConsumerQueue(client, 'json');
  for (const [item, changed] of changes) expect(await roundTrip(json, item)).toStrictEqual(changed);
  for (const item of refused) await expect(json.enqueue(item)).rejects.toThrow(TypeError);

  const [, source] = /^const codec = (.*);$/m.exec(pageOf('redis-queue.md'));
  const codec = new Function('serialize', 'deserialize', `return ${source}`)(
    serialize,
    deserialize,
  );
  const exact = new RedisProducerConsumerQueue(client, 'exact', { codec });
  for (const item of [...changes.map(([item]) => item), ...refused]) {
    expect(await roundTrip(exact, item)).toStrictEqual(item);
  }
});

it('only the last of several producers ends the queue, even if one restarts', async () => {
  const client = await (await createWorld('ioredis')).connect();
  const rows = new RedisProducerConsumerQueue(client, 'rows');
  const [source] = /^await client\.sadd.*\n.*/m.exec(pageOf('redis-queue.md'));
  const finish = new AsyncFunction('client', 'rows', 'producerName', 'producerCount', source);
  const arrived = [];
  const consuming = rows.process((row) => arrived.push(row));
  for (const producer of ['a', 'a', 'b', 'c']) {
    await rows.enqueue(producer);
    await finish(client, rows, producer, 3);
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

it('the operator’s script removes what does not decode, and retries the rest', async () => {
  const { admin, run } = await programOf('redis-queue.md', 1);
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
  expect((await run()).slice(2)).toEqual(['Removed 1', 'Retried 1']);
  expect(await orders.status()).toMatchObject({ readyCount: 1, failedCount: 0 });
});

it('the service guide sells three seats to five processes', async () => {
  const { run } = await programOf('guides/service.md');
  const lines = (await Promise.all([1, 2, 3, 4, 5].map(() => run()))).flat();
  expect(lines.sort()).toEqual(['Sold', 'Sold', 'Sold', 'Sold out', 'Sold out']);
});

it('the guide to limits has three replicas print five lines a second', async () => {
  const { run } = await programOf('guides/api-limits.md');
  const lines = (await Promise.all([run(), run(), run()])).flat();
  const times = lines.map((line) => Date.parse(line.split(' at ')[1])).sort();
  expect(times).toHaveLength(12);
  expect(shortestSpan(times, 5)).toBeGreaterThan(700);
});

it('the pipeline guide passes each order once, and leaves no key', async () => {
  const { admin, run } = await programOf('guides/pipeline.md');
  const lines = (await Promise.all([run('read'), run(), run()])).flat();
  const orders = Array.from({ length: 500 }, (_, index) => `{ id: ${index + 1} }`);
  expect(lines.sort()).toEqual(orders.sort());
  await run('delete');
  expect(await admin.keys('*')).toEqual([]);
});
