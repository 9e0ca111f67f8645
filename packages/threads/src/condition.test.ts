import { expect, it, vi } from 'vitest';
import { InvalidStateError, SharedConditionVariable, SharedLock } from './index.js';

function create() {
  const lock = new SharedLock();
  return { lock, condition: new SharedConditionVariable(lock) };
}

it.each([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])(
  'never gives up another’s hold, if its guard is released %d microtasks after a notification',
  async (ticks) => {
    const { lock, condition } = create();
    const guard = lock.tryLock();
    const wait = condition.waitUntil(() => false).catch((error) => error);
    condition.notify();
    for (let i = 0; i < ticks; i++) await undefined;
    guard.release();
    const other = lock.tryLock();
    await new Promise(setImmediate);
    condition.cancelWaiters();
    expect([other.isHeld, lock.isLocked]).toEqual([true, true]);
    expect(await wait).toBeInstanceOf(InvalidStateError);
  },
);

it('passes the notification on if the predicate throws', async () => {
  const { lock, condition } = create();
  const error = new Error('broken');
  const predicate = vi.fn().mockReturnValueOnce(false).mockThrowOnce(error);
  const failing = lock.withLock(() => condition.waitUntil(predicate));
  const next = lock.withLock(() => condition.wait());
  await new Promise(setImmediate);
  condition.notify();
  await expect(failing).rejects.toBe(error);
  expect(condition.waiterCount).toBe(0);
  await next;
});
