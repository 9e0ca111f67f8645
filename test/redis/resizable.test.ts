// A deploy that changes a queue's `maxCount`, or a semaphore's permits.
import { InvalidStateError, RedisLock, RedisSemaphore } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { counts, drain, filled, LONG, range } from './support/queues.js';
import { olderRelease } from './support/releases.js';
import { createWorld } from './support/world.js';

const resizable = true;

describe('a queue', () => {
  it('takes the number of whoever added last, and drops nothing', async () => {
    const { world, queue: large } = await filled(range(4), { maxCount: 5, resizable });
    const small = await world.open({ maxCount: 2, resizable });
    const stored = () => world.admin.hget(world.key('meta'), 'maxCount');
    expect(await small.status()).toMatchObject(counts(4));
    await (await small.receive()).ack();
    expect(await stored()).toBe('5');
    expect([await small.tryEnqueue('no room'), await stored()]).toEqual([false, '5']);
    await expect(small.enqueue('no room', { timeout: 200 })).rejects.toThrow(/Timed out/);
    expect(await stored()).toBe('2');
    expect([await large.tryEnqueue(4), await stored()]).toEqual([true, '5']);
    await small.completeAdding();
    expect(await drain(small)).toEqual([1, 2, 3, 4]);
  });

  it('keeps flowing while both numbers are in use', async () => {
    const { world, queue } = await filled([], { resizable });
    const producing = Promise.all(
      [2, 7, 2, 7].map(async (maxCount, index) => {
        const producer = await world.open({ maxCount, resizable });
        for (const item of range(50)) await producer.enqueue(index * 50 + item);
      }),
    ).then(() => queue.completeAdding());
    const values = [];
    const lengths = [];
    await queue.process(async (value) => {
      values.push(value);
      lengths.push(await world.admin.xlen(world.key('items')));
    });
    await producing;
    expect(Math.max(...lengths)).toBeLessThanOrEqual(7);
    expect(values.sort((a, b) => a - b)).toEqual(range(200));
  });

  it.each([1, 16])('lets two numbers take turns, with %d calls in flight', async (inFlight) => {
    const { world, queue } = await filled(range(100), { maxCount: 100, resizable });
    const stop = new AbortController();
    const producing = [10, 100].map(async (maxCount) => {
      const producer = await world.open({ maxCount, resizable });
      const produce = async () => {
        for (;;) await producer.enqueue(`from ${maxCount}`, { signal: stop.signal });
      };
      await Promise.allSettled(range(inFlight).map(produce));
    });
    await world.untilInLine('producers', 2);
    const added = { 'from 10': 0, 'from 100': 0 };
    for (const index of range(500)) {
      const delivery = await queue.receive();
      if (index >= 100) added[delivery.value]++;
      // The consumer is the slow side, so both producers are waiting whenever there is room.
      await world.untilInLine('producers', 2);
      await delivery.ack();
    }
    stop.abort();
    await Promise.all(producing);
    expect(added['from 10']).toBeGreaterThan(150);
    expect(added['from 100']).toBeGreaterThan(150);
  });

  it.each(['cancelled', 'served'])(
    'lets the larger number go once the smaller is %s',
    async (how) => {
      const { world, queue: large } = await filled(range(2), { maxCount: 9, resizable });
      const small = await world.open({ maxCount: 2, resizable });
      const first = track(small.enqueue('small'));
      await world.untilInLine('producers', 1);
      const second = large.enqueue('large');
      await world.untilInLine('producers', 2);
      if (how === 'cancelled') small.cancelWaiters();
      else await (await large.receive()).ack();
      await Promise.all([first.settled, second]);
      expect(await world.admin.hget(world.key('meta'), 'maxCount')).toBe('9');
    },
  );

  it('can gain and lose its bound', async () => {
    const { world, queue: unbounded } = await filled(['a'], { resizable });
    expect(await (await world.open({ maxCount: 1, resizable })).tryEnqueue('b')).toBe(false);
    expect(await unbounded.tryEnqueue('b')).toBe(true);
  });

  it('shares its number with an older release, and refuses others without the option', async () => {
    const { world } = await filled(['a'], { maxCount: 2, resizable });
    const { RedisProducerConsumerQueue: Released } = olderRelease;
    await new Released(world.admin, 'jobs', { maxCount: 2 }).enqueue('b');
    await (await world.open({ maxCount: 3, resizable })).enqueue('c');
    await expect((await world.open({ maxCount: 2 })).enqueue('d')).rejects.toThrow(/resizable/);
  });
});

describe.each(['ioredis', 'redis'])('a semaphore on %s', (library) => {
  async function create() {
    const world = await createWorld(library);
    const client = await world.connect();
    const open = (permits, options?) =>
      new RedisSemaphore(client, 'pool', permits, { lease: LONG, resizable, ...options });
    return { world, client, open };
  }

  it('grows, and serves its waiters before the newcomer', async () => {
    const { world, open } = await create();
    await open(1).lock();
    const waiting = open(1).lock();
    await world.untilSubscribers(1);
    const newcomer = track(open(2).lock());
    const guard = await waiting;
    expect(await open(2).status()).toEqual({ holderCount: 2, waiterCount: 1 });
    await guard.release();
    await newcomer.settled;
    expect(await open(3).tryLock()).toBeDefined();
  });

  it('is not resized by a try that is refused', async () => {
    const { open } = await create();
    await open(4).lock({ count: 2 });
    expect(await open(2).tryLock()).toBeUndefined();
    expect(await open(4, { resizable: false }).tryLock(2)).toBeDefined();
  });

  it('shrinks, and takes nothing from its holders', async () => {
    const { world, open } = await create();
    const guards = await Promise.all(range(3).map(() => open(3).lock()));
    const waiting = track(open(1).lock());
    await world.untilQueued(1);
    await Promise.all([guards[0].release(), guards[1].release()]);
    expect(await open(1).status()).toEqual({ holderCount: 1, waiterCount: 1 });
    await guards[2].release();
    await waiting.settled;
    expect(guards.map(({ signal }) => signal.aborted)).toEqual([false, false, false]);
    expect(waiting.status).toBe('granted');
  });

  it.each([true, false])(
    'rejects a waiter that no longer fits (resizable: %s)',
    async (resizable) => {
      const { world, open } = await create();
      const guard = await open(4).lock({ count: 2 });
      const tooLarge = open(4, { resizable }).lock({ count: 3 });
      const fitting = open(4, { resizable }).lock({ count: 2 });
      await Promise.all([world.untilQueued(2), world.untilSubscribers(1)]);
      const last = track(open(2).lock());
      await expect(tooLarge).rejects.toThrow(RangeError);
      await guard.release();
      await (await fitting).release();
      await last.settled;
      expect(last.status).toBe('granted');
    },
  );

  it('is not blocked by a waiter of an older release that no longer fits', async () => {
    const { world, client, open } = await create();
    const guard = await open(4).lock({ count: 2 });
    const older = new olderRelease.RedisSemaphore(client, 'pool', 4, { lease: 600 });
    const tooLarge = track(older.lock({ count: 3 }));
    await world.untilQueued(1);
    const next = open(2).lock();
    await tooLarge.settled;
    expect(tooLarge.reason).toBeInstanceOf(InvalidStateError);
    await guard.release();
    expect((await next).isHeld).toBe(true);
  });

  it('refuses an object without the option, another kind of lock, and a bad option', async () => {
    const { client, open } = await create();
    const guard = await open(2).lock();
    await expect(open(3, { resizable: false }).lock()).rejects.toThrow(/deploy resizable: true/);
    await guard.release();
    await new RedisLock(client, 'pool').lock();
    await expect(open(2).lock()).rejects.toThrow(/in use as a lock$/);
    expect(() => open(2, { resizable: 1 })).toThrow(/resizable/);
  });
});
