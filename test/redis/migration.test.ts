// The rows of docs/from-other-libraries.md that need Redis: redlock, and Bottleneck's clustering.
import { RedisLock, RedisRateLimiter, RedisSemaphore } from '@asyncex/redis';
import Bottleneck from 'bottleneck';
import Redlock from 'redlock';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { deferred, track } from '../support/async.js';
import { abortOf, createWorld } from './support/world.js';

/** Longer than any test, so that a lock with this duration never expires by itself. */
const LONG = 600_000;

async function setUp(options?) {
  const world = await createWorld();
  const client = await world.connect();
  return {
    ...world,
    client,
    redlock: new Redlock([client], { retryCount: 0 }),
    lock: new RedisLock(client, 'a', options),
  };
}

describe('redlock', () => {
  it('runs one function at a time, and passes on its result', async () => {
    const { client, redlock, lock } = await setUp();
    const retry = { retryCount: -1, retryDelay: 5, retryJitter: 5 };
    for (const run of [
      (fn) => redlock.using(['a'], LONG, retry, fn),
      (fn) => lock.withLock((guard) => fn(guard.signal)),
    ]) {
      await client.set('counter', 0);
      const increment = async (signal) => {
        const value = Number(await client.get('counter')) + 1;
        await client.set('counter', value);
        return signal.aborted || value;
      };
      const results = await Promise.all([1, 2, 3, 4].map(() => run(increment)));
      expect(results.sort()).toEqual([1, 2, 3, 4]);
    }
  });

  it('tries a held lock, and releases twice: a rejection only in redlock', async () => {
    const { redlock, lock } = await setUp();
    const [theirs, ours] = [await redlock.acquire(['a'], LONG), await lock.tryLock()];
    await expect(redlock.acquire(['a'], LONG)).rejects.toMatchObject({ name: 'ExecutionError' });
    expect(await lock.tryLock()).toBeUndefined();

    await Promise.all([theirs.release(), ours.release()]);
    const [nextTheirs, nextOurs] = [await redlock.acquire(['a'], LONG), await lock.lock()];
    await expect(theirs.release()).rejects.toMatchObject({ name: 'ExecutionError' });
    await ours.release();
    expect([ours.isHeld, nextOurs.isHeld, await lock.tryLock()]).toEqual([false, true, undefined]);
    await Promise.all([nextTheirs.release(), nextOurs.release()]);
  });

  it('lets an unreleased lock expire only in redlock, unless it is extended', async () => {
    const { admin, redlock, lock } = await setUp({ lease: 1500 });
    const guard = await lock.lock();
    const extended = await (await redlock.acquire(['extended'], 2000)).extend(LONG);
    const expired = await redlock.acquire(['a'], 2000);
    await expect.poll(() => admin.exists('a')).toBe(0);

    expect([expired, extended].map((each) => each.expiration > Date.now())).toEqual([false, true]);
    expect(await admin.exists('extended')).toBe(1);
    expect([guard.isHeld, await lock.tryLock()]).toEqual([true, undefined]);
    await guard.release();
  });

  it('frees the lock of a holder that has gone, after its duration or lease', async () => {
    const { connect, redlock, lock } = await setUp();
    const gone = await connect();
    await new Redlock([gone]).acquire(['a'], 300);
    await new RedisLock(gone, 'a', { lease: 300 }).lock();
    gone.disconnect();
    const retry = { retryCount: -1, retryDelay: 20 };
    expect(await redlock.using(['a'], LONG, retry, async () => 'in')).toBe('in');
    expect(await lock.withLock(() => 'in')).toBe('in');
  });

  it('gives up by default only in redlock', async () => {
    const { client, lock, untilQueued } = await setUp();
    const redlock = new Redlock([client]);
    await redlock.acquire(['a'], LONG);
    const guard = await lock.lock();
    const waiter = track(lock.withLock(() => 'in'));
    await untilQueued(1);

    const error = await redlock.acquire(['a'], LONG).catch((reason) => reason);
    expect([error.attempts.length, redlock.settings.retryDelay]).toEqual([11, 200]);
    await expect(lock.lock({ timeout: 50 })).rejects.toMatchObject({ name: 'TimeoutError' });
    await guard.release();
    await waiter.settled;
    expect(waiter.value).toBe('in');
  });

  it('lets a newcomer pass a waiter only in redlock', async () => {
    const { redlock, lock, untilQueued } = await setUp();
    const guard = await lock.lock();
    const waiter = lock.lock();
    await untilQueued(1);
    await guard.release();
    expect(await lock.tryLock()).toBeUndefined();
    await (await waiter).release();

    // With a fake `setTimeout`, redlock's waiter stays between two attempts.
    vi.useFakeTimers({ toFake: ['setTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const holder = await redlock.acquire(['a'], LONG);
    const refused = new Promise((resolve) => redlock.once('error', resolve));
    const retrying = track(redlock.acquire(['a'], LONG, { retryCount: -1 }));
    await refused;
    await holder.release();
    const newcomer = await redlock.acquire(['a'], LONG);
    expect([newcomer.resources, retrying.status]).toEqual([['a'], 'pending']);
  });

  it('aborts the signal of a lost lock, and rejects the call', async () => {
    const { admin, redlock, lock } = await setUp({ lease: 600 });
    const errors = [];
    const lose = async (signal) => {
      await admin.flushall();
      await abortOf(signal);
      errors.push([signal.error?.name, signal.reason.name]);
    };
    await expect(redlock.using(['a'], 600, lose)).rejects.toMatchObject({ name: 'ExecutionError' });
    await expect(lock.withLock((guard) => lose(guard.signal))).rejects.toMatchObject({
      name: 'LeaseLostError',
    });
    expect(errors).toEqual([
      ['ExecutionError', 'AbortError'],
      [undefined, 'LeaseLostError'],
    ]);
  });

  it('takes several names in one step, or holds the first while it waits', async () => {
    const { admin, client, redlock, lock, untilQueued } = await setUp();
    await redlock.acquire(['b'], LONG);
    await expect(redlock.acquire(['a', 'b'], LONG)).rejects.toThrow('quorum');
    expect(await admin.exists('a')).toBe(0);

    const second = new RedisLock(client, 'b');
    const guard = await second.lock();
    const both = lock.withLock(() => second.withLock(() => 'in'));
    await untilQueued(1);
    expect(await lock.tryLock()).toBeUndefined();
    await guard.release();
    expect(await both).toBe('in');
  });

  it('outlives one of three servers only in redlock', async () => {
    const worlds = [await createWorld(), await createWorld(), await createWorld()];
    const clients = await Promise.all(worlds.map((world) => world.connect()));
    expect(() => new RedisLock(clients as any, 'a')).toThrow(TypeError);
    const lock = new RedisLock(clients[0], 'a', { timeout: 100 });
    await worlds[0].server.stop();
    expect(await new Redlock(clients).using(['a'], LONG, async () => 'in')).toBe('in');
    await expect(lock.lock()).rejects.toMatchObject({ name: 'TimeoutError' });
  });

  it('excludes holders of the other library only when both locks are taken', async () => {
    const { redlock, lock } = await setUp();
    const tryTheirs = () => redlock.using(['a'], LONG, async () => 'in').catch(() => 'refused');
    const tryOurs = () => lock.withLock(() => 'in', { timeout: 0 }).catch(() => 'refused');
    expect([await redlock.using(['a'], LONG, tryOurs), await lock.withLock(tryTheirs)]).toEqual([
      'in',
      'in',
    ]);
    const tryEach = async () => [await tryTheirs(), await tryOurs()];
    expect(await redlock.using(['a'], LONG, () => lock.withLock(tryEach))).toEqual([
      'refused',
      'refused',
    ]);
  });
});

describe("Bottleneck's clustering", () => {
  /** A limiter with a connection of its own, as another machine would have. */
  async function bottleneckOn(world, settings) {
    const client = await world.connect({ lazyConnect: true }, world.server.port, 'ioredis 5');
    const connection = new Bottleneck.IORedisConnection({ client });
    onTestFinished(() => connection.disconnect(false));
    const limiter = new Bottleneck({ id: 'a', connection, ...settings });
    limiter.on('error', () => {});
    void connection.subscriber.connect().catch(() => {});
    await limiter.ready();
    return limiter;
  }

  it('shares a limit on running jobs', async () => {
    const world = await createWorld();
    const theirs = () => bottleneckOn(world, { maxConcurrent: 1 });
    const ours = async () => new RedisSemaphore(await world.connect(), 'a', 1);
    const [limiters, semaphores] = [
      [await theirs(), await theirs()],
      [await ours(), await ours()],
    ];
    const isFull = async () => [!(await limiters[1].check()), !(await semaphores[1].tryLock())];

    const [started, finish] = [deferred(), deferred()];
    const guard = await semaphores[0].lock();
    const job = limiters[0].schedule(() => (started.resolve(), finish.promise));
    await started.promise;
    expect(await isFull()).toEqual([true, true]);
    finish.resolve();
    await Promise.all([job, guard.release()]);
    expect(
      await Promise.all([
        limiters[1].schedule(async () => 'in'),
        semaphores[1].withLock(() => 'in'),
      ]),
    ).toEqual(['in', 'in']);
  });

  it('shares a rate', async () => {
    const world = await createWorld();
    const theirs = () => bottleneckOn(world, { minTime: LONG });
    const ours = async () => new RedisRateLimiter(await world.connect(), 'a', 1, LONG);
    const [limiters, rates] = [
      [await theirs(), await theirs()],
      [await ours(), await ours()],
    ];
    expect(await limiters[1].check()).toBe(true);
    await Promise.all([limiters[0].schedule(async () => {}), rates[0].run(() => {})]);
    expect([await limiters[1].check(), await rates[1].tryWait()]).toEqual([false, false]);
  });
});
