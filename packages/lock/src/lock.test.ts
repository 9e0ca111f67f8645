import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { collectGarbage } from '../../../test/support/async.js';
import { AsyncLock, byPriority } from './index.js';

it('keeps a read and its write together', async () => {
  const lock = new AsyncLock();
  let total = 0;
  const increment = async () => {
    using guard = await lock.lock();
    total = (await total) + 1;
    expect(guard.isHeld).toBe(true);
  };
  await Promise.all(Array.from({ length: 100 }, increment));
  expect([total, lock.isLocked]).toEqual([100, false]);
});

it('`tryLock` gives a guard only while it is free', () => {
  const lock = new AsyncLock();
  const guard = lock.tryLock();
  expect([guard.isHeld, lock.isLocked, lock.tryLock()]).toEqual([true, true, undefined]);
  guard.release();
  expect(lock.tryLock().isHeld).toBe(true);
});

it('`withLock` frees no later holder if its callback released early', async () => {
  const lock = new AsyncLock();
  const later = await lock.withLock((guard) => (guard.release(), lock.tryLock()));
  expect([later.isHeld, lock.isLocked]).toEqual([true, true]);
});

it('an order keeps no waiter that has left', async () => {
  const lock = new AsyncLock({ order: byPriority });
  lock.tryLock();
  const wait = new WeakRef(lock.lock());
  lock.cancelWaiters('gone');
  await expect(wait.deref().catch((reason) => reason)).resolves.toBe('gone');
  await collectGarbage();
  expect([wait.deref(), lock.waiterCount]).toEqual([undefined, 0]);
});

it('names itself in errors and util.inspect', async () => {
  const lock = new AsyncLock();
  expect(inspect(lock)).toBe('AsyncLock { isLocked: false, waiterCount: 0 }');
  lock.tryLock();
  await expect(lock.lock({ timeout: 0 })).rejects.toThrow(/waiting for AsyncLock$/);
  expect(inspect(new AsyncLock({ name: 'db' }))).toBe(
    "AsyncLock { name: 'db', isLocked: false, waiterCount: 0 }",
  );
});
