// During a deploy, processes of two releases share each lock, queue and rate limiter.
import * as thisBuild from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { createLimiterWorld, HOUR, KEY } from './support/limiters.js';
import {
  collect,
  counts,
  createQueueWorld,
  drain,
  LONG as lease,
  range,
} from './support/queues.js';
import { releases } from './support/releases.js';
import { createWorld } from './support/world.js';

const current = { name: 'this build', ...thisBuild };
const bothWays = (olds) =>
  olds.flatMap((old) => [
    { first: old, second: current },
    { first: current, second: old },
  ]);

describe.each(bothWays(releases))(
  'a holder on $first.name, and a waiter on $second.name',
  ({ first, second }) => {
    async function create() {
      const world = await createWorld();
      const holder = await world.connect();
      const waiter = await world.connect({}, undefined, 'redis');
      return { world, waiter, holder, kill: () => holder.disconnect() };
    }

    it('exclude each other, agree on the kind, and hand over by a push', async () => {
      const { world, holder, waiter } = await create();
      const guard = await new first.RedisLock(holder, 'orders', { lease }).lock();
      const lock = new second.RedisLock(waiter, 'orders', { lease });
      expect(await lock.tryLock()).toBeUndefined();
      await expect(new second.RedisSemaphore(waiter, 'orders', 2).lock()).rejects.toThrow(
        /in use as a lock/,
      );
      const next = lock.lock();
      await world.untilSubscribers(1);
      expect(await new current.RedisLock(waiter, 'orders').status()).toEqual({
        holderCount: 1,
        waiterCount: 1,
      });
      await guard.release();
      expect((await next).fence).toBeGreaterThan(guard.fence);
      await (await next).release();
      expect(await world.admin.keys('*')).toEqual(['asyncex:v1:{96}:fence']);
    });

    it('share the permits of a semaphore', async () => {
      const { holder, waiter } = await create();
      const guard = await new first.RedisSemaphore(holder, 'pool', 3, { lease }).lock({ count: 2 });
      const pool = new second.RedisSemaphore(waiter, 'pool', 3, { lease });
      expect(await pool.tryLock(2)).toBeUndefined();
      const one = await pool.lock();
      const two = pool.lock({ count: 2 });
      await guard.release();
      expect([one.isHeld, (await two).isHeld]).toEqual([true, true]);
    });

    it('read together, and keep a writer out', async () => {
      const { holder, waiter } = await create();
      const reader = await new first.RedisReaderWriterLock(holder, 'doc', { lease }).readerLock();
      const lock = new second.RedisReaderWriterLock(waiter, 'doc', { lease });
      await (await lock.tryReaderLock()).release();
      expect(await lock.tryWriterLock()).toBeUndefined();
      const writing = lock.writerLock();
      await reader.release();
      expect((await writing).fence).toBeGreaterThan(reader.fence);
    });

    it('match each other’s errors', () => {
      expect(new first.LeaseLostError('lost')).toBeInstanceOf(second.LeaseLostError);
    });

    it('agree on when a lease ends', async () => {
      const { holder, waiter, kill } = await create();
      const { signal } = await new first.RedisLock(holder, 'orders', { lease: 800 }).lock();
      const lock = new second.RedisLock(waiter, 'orders', { lease });
      await expect(lock.lock({ timeout: 1200 })).rejects.toThrow(/Timed out/);
      expect(signal.aborted).toBe(false);
      kill();
      expect(await lock.withLock(() => signal.aborted)).toBe(true);
    });
  },
);

const withQueues = releases.filter((release) => release.RedisProducerConsumerQueue);

describe.each(bothWays(withQueues))(
  'a queue of $first.name, opened by $second.name',
  ({ first, second }) => {
    async function create(options) {
      const world = await createQueueWorld();
      const open = async ({ RedisProducerConsumerQueue }) =>
        new RedisProducerConsumerQueue(await world.connect(), 'jobs', { lease, ...options });
      return Promise.all([open(first), open(second)]);
    }

    it('has its ready, returned and failed items, and its end', async () => {
      const [older, newer] = await create({ maxAttempts: 2, retryDelay: 0 });
      for (const item of ['failed', 'returned', 'ready']) await older.enqueue(item);
      for (const _ of range(3)) await (await older.receive()).fail(new Error('No good'));
      await older.completeAdding();

      expect(await newer.status()).toMatchObject(counts(2, 0, 1));
      expect(await collect(newer.failed())).toMatchObject([
        { value: 'failed', error: { message: 'No good' } },
      ]);
      const returned = await newer.receive();
      expect([returned.value, returned.attempt]).toEqual(['returned', 2]);
      await returned.ack();
      expect(await drain(newer)).toEqual(['ready']);
    });

    it('shares items that fail, are given back and are retried', async () => {
      const [older, newer] = await create({ maxAttempts: 2, maxCount: 8, retryDelay: 50 });
      const upgraded = first === current ? older : newer;
      const [arrived, options] = [new Set(), { concurrency: 3, onError() {} }];
      let isMended = false;
      const work = (item) => (item % 5 > 0 || isMended ? arrived.add(item) : Promise.reject('no'));
      await Promise.all(range(8).map((item) => older.enqueue(item)));
      await (await upgraded.receive()).giveBack();
      const runs = Promise.all([older.process(work, options), newer.process(work, options)]);
      await Promise.all(range(92).map((item) => newer.enqueue(8 + item)));
      await expect.poll(() => older.status()).toMatchObject(counts(0, 0, 20));
      isMended = true;
      const [{ id }] = await collect(upgraded.failed());
      expect([await upgraded.retryFailed([id]), await upgraded.retryFailed('all')]).toEqual([
        1, 19,
      ]);
      await older.completeAdding();
      await runs;
      expect(arrived).toEqual(new Set(range(100)));
      expect(await newer.status()).toMatchObject(counts(0));
    });

    it('delivers each item once while both produce and consume', async () => {
      const queues = await create({ maxCount: 4 });
      const consuming = Promise.all(queues.map(drain));
      await Promise.all(range(200).map((item) => queues[item % 2].enqueue(item)));
      await queues[0].completeAdding();
      expect((await consuming).flat().sort((a, b) => a - b)).toEqual(range(200));
    });
  },
);

describe.each(withQueues)('an item that this build has delayed', (old) => {
  async function create(retryDelay) {
    const world = await createQueueWorld();
    const queue = await world.open({ retryDelay });
    await Promise.all(['a', 'b'].map((item) => queue.enqueue(item)));
    await (await queue.receive()).fail();
    await queue.completeAdding();
    const client = await world.connect();
    return { world, queue, older: new old.RedisProducerConsumerQueue(client, 'jobs', { lease }) };
  }

  it(`reaches a consumer on ${old.name} after a rollback`, async () => {
    const { world, queue, older } = await create(1000);
    expect((await drain(older)).sort()).toEqual(['a', 'b']);
    expect(await queue.status()).toMatchObject(counts(0));
    expect(await world.kinds()).toEqual(['items', 'meta']);
  });

  it(`keeps no item out of the next queue when ${old.name} deletes the queue`, async () => {
    const world = await createQueueWorld();
    const queue = await world.open();
    const addBoth = () =>
      Promise.all(['a', 'b'].map((id) => queue.enqueueOnce(id, { id, within: Infinity })));
    await addBoth();
    expect(await addBoth()).toEqual([false, false]);
    const other = new old.RedisProducerConsumerQueue(await world.connect(), 'jobs');
    await other.enqueue('c');
    expect(await other.status()).toMatchObject(counts(3));
    await other.delete();
    expect(await addBoth()).toEqual([true, true]);
  });

  it(`leaves no key when ${old.name} deletes the queue`, async () => {
    const { world, older } = await create(lease);
    await older.delete();
    await expect.poll(world.kinds).toEqual([]);
  });
});

const withLimiters = releases.filter((release) => release.RedisRateLimiter);

describe.each(bothWays(withLimiters))(
  'a rate limiter of $first.name, shared with $second.name',
  ({ first, second }) => {
    async function create(limit, interval) {
      const world = await createLimiterWorld();
      const open = async ({ RedisRateLimiter }) =>
        new RedisRateLimiter(await world.connect(), 'shared', limit, interval);
      return { world, one: await open(first), other: await open(second) };
    }

    it('counts against one quota', async () => {
      const { one, other } = await create(5, HOUR);
      await one.wait({ count: 3 });
      expect([await other.tryWait(3), await other.tryWait(2)]).toEqual([false, true]);
      expect(await one.tryWait()).toBe(false);
    });

    it('obeys one pause', async () => {
      const { one, other } = await create(5, HOUR);
      await one.pauseFor(HOUR);
      expect(await other.tryWait()).toBe(false);
    });

    it('is freed by this build’s `resume`', async () => {
      const { world, one, other } = await create(5, HOUR);
      await (await world.open(5, HOUR)).pauseFor(HOUR);
      expect([await one.tryWait(), await other.tryWait()]).toEqual([false, false]);
      await (await world.open(5, HOUR)).resume();
      expect([await one.tryWait(), await other.tryWait()]).toEqual([true, true]);
    });

    it('stands in one line, and moves up when the waiter in front leaves', async () => {
      const { world, one, other } = await create(5, HOUR);
      await one.wait({ count: 3 });
      track(one.wait({ count: 5 }));
      await world.untilInLine(1);
      const behind = track(other.wait());
      await world.untilInLine(2);
      expect(behind.status).toBe('pending');
      one.cancelWaiters();
      await behind.settled;
      expect(behind.status).toBe('granted');
      await world.untilUsed(4);
    });

    it('serves both under load, and leaves no key', async () => {
      const { world, one, other } = await create(10, 100);
      const started = performance.now();
      await Promise.all(range(60).map((index) => [one, other][index % 2].wait()));
      // Sixty calls need six windows, and the last begins five intervals after the first.
      expect(performance.now() - started).toBeGreaterThan(500 - 5);
      await expect.poll(() => world.admin.exists(KEY)).toBe(0);
    });
  },
);
