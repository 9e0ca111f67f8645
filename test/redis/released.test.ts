// During a deploy, processes of two releases share each lock.
import { RedisLock, RedisSemaphore } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { withReleasedScript } from './support/intercept.js';
import { createWorld } from './support/world.js';

/** So long that a test would time out if a waiter had to learn of its grant by renewing. */
const lease = 600_000;
const current = (client) => client;

describe.each([
  ['released', withReleasedScript, current],
  ['current', current, withReleasedScript],
])('a holder on the %s script, and a waiter on the other', (_, asHolder, asWaiter) => {
  async function create() {
    const world = await createWorld();
    const holder = await world.connect();
    const waiter = asWaiter(await world.connect({}, undefined, 'redis'));
    return { world, waiter, holder: asHolder(holder), kill: () => holder.disconnect() };
  }

  it('exclude each other, agree on the kind, and hand over by a push', async () => {
    const { world, holder, waiter } = await create();
    const guard = await new RedisLock(holder, 'orders', { lease }).lock();
    const lock = new RedisLock(waiter, 'orders', { lease });
    expect(await lock.tryLock()).toBeUndefined();
    await expect(new RedisSemaphore(waiter, 'orders', 2).lock()).rejects.toThrow(
      /in use as a lock/,
    );
    const next = lock.lock();
    await world.untilSubscribers(1);
    expect(await lock.status()).toEqual({ holderCount: 1, waiterCount: 1 });
    await guard.release();
    expect((await next).fence).toBeGreaterThan(guard.fence);
    await (await next).release();
    expect(await world.admin.keys('*')).toEqual(['asyncex:v1:{96}:fence']);
  });

  it('agree on when a lease ends', async () => {
    const { holder, waiter, kill } = await create();
    const { signal } = await new RedisLock(holder, 'orders', { lease: 800 }).lock();
    const lock = new RedisLock(waiter, 'orders', { lease });
    await expect(lock.lock({ timeout: 1200 })).rejects.toThrow(/Timed out/);
    expect(signal.aborted).toBe(false);
    kill();
    expect(await lock.withLock(() => signal.aborted)).toBe(true);
  });
});
