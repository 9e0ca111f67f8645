// `replicas: 'auto'`, the default, on one server.
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { MAJORS } from './support/clients.js';
import { HOUR } from './support/limiters.js';
import { drain, LONG, range } from './support/queues.js';
import { createClusterSetUp } from './support/topologies.js';
import { createWorld, untilReplicated } from './support/world.js';

const untilBlocked = ({ admin }) =>
  expect.poll(() => admin.info('clients')).toContain('blocked_clients:1');

/** Each gives a promise for a write of its kind. The queue `failing` has a failed item. */
const writes = {
  lock: (client) => new RedisLock(client, 'new').lock(),
  tryLock: (client) => new RedisLock(client, 'new').tryLock(),
  'lock with timeout: 0': (client) => new RedisLock(client, 'new').lock({ timeout: 0 }),
  enqueue: (client) => new RedisProducerConsumerQueue(client, 'new').enqueue(1),
  'enqueue with a short timeout': (client) =>
    new RedisProducerConsumerQueue(client, 'new').enqueue(1, { timeout: 300 }),
  completeAdding: (client) => new RedisProducerConsumerQueue(client, 'new').completeAdding(),
  retryFailed: (client) => new RedisProducerConsumerQueue(client, 'failing').retryFailed('all'),
  wait: (client) => new RedisRateLimiter(client, 'new', 1, HOUR).wait(),
  pauseFor: (client) => new RedisRateLimiter(client, 'new', 1, HOUR).pauseFor(HOUR),
};

it.each(Object.keys(writes))('%s waits for a frozen replica, and then succeeds', async (name) => {
  const world = await createWorld();
  const replica = await world.addReplica();
  const client = await world.connectPlainly('ioredis');
  // Nothing here may leave a confirmation for later, or its WAIT could pass for that of the write.
  const failing = new RedisProducerConsumerQueue(client, 'failing', { maxAttempts: 1 });
  await failing.enqueue('item');
  await (await failing.receive()).fail();
  replica.freeze();
  const write = track(writes[name](client));
  await untilBlocked(world);
  expect(write.status).toBe('pending');
  await write.settled;
  expect(write.status).toBe('granted');
});

describe.each(MAJORS)('%s', (library) => {
  it.each(['freeze', 'kill'])(
    'waits once for a replica after a %s, and loses nothing',
    async (fault) => {
      const world = await createWorld();
      const replica = await world.addReplica();
      const client = await world.connectPlainly(library);
      const lock = new RedisLock(client, 'orders');
      const queue = new RedisProducerConsumerQueue(client, 'jobs');
      const limiter = new RedisRateLimiter(client, 'api', 1e6, HOUR);
      const guard = await new RedisLock(client, 'leader').lock();
      const work = () => lock.withLock(() => limiter.run(() => queue.enqueue('item')));
      await work();
      await replica[fault]();
      await world.admin.config('RESETSTAT');
      // Each reading of INFO gives the replica a chance to be counted again by mistake.
      for (let ownCalls = 0; (await world.callsOf('info')) < ownCalls + 4; ownCalls++) await work();
      expect([await world.callsOf('wait'), guard.isHeld]).toEqual([1, true]);

      await (fault === 'kill' ? replica.start() : replica.thaw());
      await untilReplicated(world.admin);
      await world.admin.config('RESETSTAT');
      await expect.poll(() => work().then(() => world.callsOf('wait'))).toBeGreaterThan(1);
      await guard.release();
      expect(guard.signal.aborted).toBe(false);
    },
  );

  it('gives WAIT its full time, whatever time limits the client has', async () => {
    const world = await createWorld();
    const replica = await world.addReplica();
    const limits = library.startsWith('ioredis')
      ? { socketTimeout: 500, commandTimeout: 500 }
      : { pingInterval: 100, socket: { socketTimeout: 500 }, commandOptions: { timeout: 500 } };
    const client = await world.connectPlainly(library, undefined, limits);
    const lock = new RedisLock(client, 'orders', { replicas: 1, lease: 3000 });
    replica.freeze();
    await expect(lock.tryLock()).rejects.toThrow('Only 0 of 1 replicas confirmed within 1000 ms');
  });

  it('confirms in a database that was chosen with select', async () => {
    const world = await createWorld();
    await world.addReplica();
    const client = await world.connectPlainly(library);
    await client.select(3);
    expect((await new RedisLock(client, 'orders').tryLock()).isHeld).toBe(true);
    await new RedisProducerConsumerQueue(client, 'jobs').enqueue('item');
    expect((await world.admin.info('keyspace')).match(/^db\d+/gm)).toEqual(['db3']);
  });
});

it('waits for every replica, and for the other one once one has frozen', async () => {
  const world = await createWorld();
  const [frozen, distant] = [await world.addReplica(), await world.addReplica(20)];
  const reader = await world.connectPlainly('ioredis', distant.port);
  const queue = new RedisProducerConsumerQueue(await world.connectPlainly('redis'), 'jobs');
  const replicatedCount = async () => reader.xlen((await world.admin.keys('*:items:*'))[0]);
  for (const count of [1, 2, 3, 4]) {
    if (count === 3) frozen.freeze();
    await queue.enqueue('item');
    expect(await replicatedCount()).toBe(count);
  }
});

it('keeps a short lease through the death of a replica', async () => {
  const world = await createWorld();
  const replica = await world.addReplica();
  const guard = await new RedisLock(await world.connect(), 'orders', { lease: 1500 }).lock();
  replica.freeze();
  await expect.poll(world.scriptCalls).toBeGreaterThan((await world.scriptCalls()) + 8);
  expect(guard.isHeld).toBe(true);
});

it('notices a replica that attaches while it is in use', async () => {
  const world = await createWorld();
  const lock = new RedisLock(await world.connect(), 'orders');
  await lock.withLock(() => {});
  await world.addReplica();
  await world.admin.config('RESETSTAT');
  await expect.poll(() => lock.withLock(() => world.callsOf('wait'))).toBeGreaterThan(3);
});

it('does not complete the next queue of a name that is deleted during the confirmation', async () => {
  const world = await createWorld();
  const replica = await world.addReplica();
  const client = await world.connect();
  await new RedisLock(client, 'orders').withLock(() => {});
  replica.freeze();
  // This lock keeps the extra connection busy, so the queue's confirmation comes after the deletion.
  const lock = new RedisLock(client, 'orders').lock();
  await untilBlocked(world);
  const queue = new RedisProducerConsumerQueue(client, 'jobs');
  const writing = Promise.all([queue.enqueue('item'), queue.completeAdding()]);
  const consumer = new RedisProducerConsumerQueue(world.admin, 'jobs');
  expect(await drain(consumer)).toEqual(['item']);
  await consumer.delete();
  replica.thaw();
  await Promise.all([lock, writing]);
  expect(await consumer.status()).toMatchObject({ readyCount: 0, isAddingCompleted: false });
});

it('opens no connection for confirming with replicas: 0', async () => {
  const world = await createWorld();
  await world.addReplica();
  await world.admin.config('RESETSTAT');
  const [client, options] = [await world.connect(), { replicas: 0 }];
  await new RedisLock(client, 'orders', options).lock();
  await new RedisProducerConsumerQueue(client, 'jobs', options).enqueue('item');
  await new RedisRateLimiter(client, 'api', 1, HOUR, options).wait();
  expect(await world.admin.info('clients')).toContain('connected_clients:2\r');
});

it('holds a rate limiter’s calls while a fixed number of replicas is missing', async () => {
  const world = await createWorld();
  const client = await world.connect();
  const limiter = new RedisRateLimiter(client, 'api', 3, HOUR, { replicas: 1 });
  const waits = track(Promise.all(range(3).map(() => limiter.wait())));
  await expect.poll(() => world.callsOf('wait')).toBeGreaterThan(1);
  expect(waits.status).toBe('pending');
  await world.addReplica();
  await waits.settled;
  expect([waits.status, await limiter.tryWait()]).toEqual(['granted', false]);
});

it('confirms on a redis Cluster that has a keyPrefix among the defaults of its nodes', async () => {
  const { connect, replica } = await createClusterSetUp();
  const client = await connect('redis', { defaults: { keyPrefix: 'app:' } });
  const { fence } = await new RedisLock(client, 'orders', { lease: LONG, timeout: 10_000 }).lock();
  await replica.admin.readonly();
  const [key] = await replica.admin.keys('*:state:*');
  expect((await replica.admin.hvals(key)).join()).toContain(`held ${fence}`);
});
