// A tracer puts each command in the trace of the request in whose async context it is sent.
import { AsyncLocalStorage } from 'node:async_hooks';
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { succeed } from '../support/process.js';
import { interceptScripts } from './support/intercept.js';
import { LONG, range } from './support/queues.js';
import { host } from './support/server.js';
import { createWorld } from './support/world.js';

/** A client that records each command, and the request in which it was sent. */
async function createTraced(library) {
  const world = await createWorld(library);
  const requests = new AsyncLocalStorage();
  onTestFinished(() => requests.disable());
  const sent = [];
  const trace = (client) =>
    interceptScripts(client, (line, send) => {
      const [, action, id] = line.split(' ');
      sent.push({ action, id, request: requests.getStore() });
      return send();
    });
  // The client's own events, such as its reconnections, then come in the context of a request.
  const bare = await requests.run('the one that connected', world.connect);
  /** Makes `count` calls, each in a request of its own, whose store is its index. */
  const inRequests = (count, call) => range(count).map((index) => requests.run(index, call, index));
  return { world, requests, sent, bare, client: trace(bare), trace, inRequests };
}

/** Each lock call on a new client takes the next id, so the id names the request that made it. */
const misplaced = (sent) =>
  sent.filter(({ id, request }) => request !== undefined && !id.endsWith(`:${request + 1}`));

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('a limiter’s commands belong to no request, and each callback runs in its own', async () => {
    const { client, requests, sent, inRequests } = await createTraced(library);
    const limiter = new RedisRateLimiter(client, 'api', 2, 20);
    const seen = await Promise.all(inRequests(20, () => limiter.run(() => requests.getStore())));
    expect(seen).toEqual(range(20));
    expect(new Set(sent.map(({ request }) => request))).toEqual(new Set([undefined]));
  });

  it('a queue’s commands belong to no request, and the handler runs in its own', async () => {
    const { client, requests, sent, inRequests } = await createTraced(library);
    const queue = new RedisProducerConsumerQueue(client, 'jobs', { maxCount: 2 });
    const seen = [];
    const handle = () => seen.push(requests.getStore());
    const consuming = requests.run('consumer', () => queue.process(handle));
    await Promise.all(inRequests(10, (index) => queue.enqueue(index)));
    await Promise.all([...inRequests(1, () => queue.completeAdding()), consuming]);
    expect(seen).toEqual(Array(10).fill('consumer'));
    expect(new Set(sent.map(({ request }) => request))).toEqual(new Set([undefined]));
  });

  it('a lock’s commands belong to their own request or to none', async () => {
    const { world, client, requests, sent, inRequests } = await createTraced(library);
    // Its holder dies, so the waiters are also made to ask when its lease could end.
    const holder = await world.connect({}, undefined, 'ioredis');
    await new RedisLock(holder, 'orders', { lease: 600 }).lock();
    holder.disconnect();
    const lock = new RedisLock(client, 'orders', { lease: LONG });
    const seen = await Promise.all(inRequests(5, () => lock.withLock(() => requests.getStore())));
    expect(seen).toEqual(range(5));
    expect(sent.slice(0, 5).map(({ request }) => request)).toEqual(range(5));
    expect(misplaced(sent)).toEqual([]);
  });

  it('a cancelled wait is not released in the request that cancelled it', async () => {
    const { world, client, requests, sent, inRequests } = await createTraced(library);
    await new RedisLock(world.admin, 'orders').lock();
    const lock = new RedisLock(client, 'orders');
    const waits = Promise.allSettled(inRequests(5, () => lock.lock()));
    await world.untilQueued(5);
    requests.run('admin', () => lock.cancelWaiters());
    await Promise.all([waits, world.untilQueued(0)]);
    expect(misplaced(sent)).toEqual([]);
  });

  it('a codec decodes each item in the request that receives it', async () => {
    const { client, requests, inRequests } = await createTraced(library);
    const codec = { encode: () => new Uint8Array(1), decode: () => requests.getStore() };
    const queue = new RedisProducerConsumerQueue(client, 'jobs', { codec });
    await Promise.all(range(8).map(() => queue.enqueue('item')));
    const deliveries = await Promise.all(inRequests(5, () => queue.receive()));
    await Promise.all([...deliveries.map((each) => each.ack()), queue.completeAdding()]);
    const values = deliveries.map(({ value }) => value);
    await requests.run('worker', () => queue.process((value) => values.push(value)));
    expect(values).toEqual([...range(5), 'worker', 'worker', 'worker']);
  });

  it('a store that a tracer enters for one shared command does not reach later ones', async () => {
    const { bare, requests, sent, trace } = await createTraced(library);
    await new RedisRateLimiter(bare, 'api', 100, 1000).wait();
    const entering = interceptScripts(bare, (_, send) => (requests.enterWith('span'), send()));
    const client = trace(entering);
    for (const name of ['a', 'b']) {
      const limiter = new RedisRateLimiter(client, name, 100, 1000);
      sent.length = 0;
      await limiter.wait();
      expect(sent[0].request).toBeUndefined();
    }
  });

  it('the commands that an outage held back do not join another request', async () => {
    const { world, bare, client, sent, inRequests } = await createTraced(library);
    await world.server.kill();
    await expect.poll(() => bare.isReady ?? bare.status === 'ready').toBe(false);
    const calls = inRequests(5, (index) => new RedisLock(client, `${index}`).withLock(() => {}));
    await world.server.start();
    await Promise.all(calls);
    expect(sent.filter(({ action }) => action === 'release')).toHaveLength(5);
    expect(misplaced(sent)).toEqual([]);
  });
});

it('the request that first loads the package does not get the shared commands', async () => {
  const { server } = await createWorld();
  const program = `
    const requests = new (require('node:async_hooks').AsyncLocalStorage)();
    const client = new (require('ioredis'))(${server.port}, '${host}');
    const [seen, evalsha] = [new Set(), client.evalsha];
    client.evalsha = (...args) => (seen.add(requests.getStore()), evalsha.apply(client, args));
    client.once('ready', () => requests.run('first', async () => {
      await new (require('@asyncex/redis').RedisRateLimiter)(client, 'api', 1, 1).wait();
      console.log(String([...seen].map(String)));
      client.disconnect();
    }));`;
  const options = { cwd: import.meta.dirname };
  expect(await succeed(process.execPath, ['--eval', program], options)).toBe('undefined\n');
});
