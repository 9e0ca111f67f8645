// The corners of `waitUntilIdle` that the models of the single locks do not reach.
import { AsyncConditionVariable, AsyncLock } from '@asyncex/condition-variable';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { expect, it } from 'vitest';
import { flush, track } from './support/async.js';

async function expectIdleOnlyAfter(primitive, end) {
  const idle = track(primitive.waitUntilIdle());
  await flush();
  expect(idle.status).toBe('pending');
  await end();
  await flush();
  expect(idle.status).toBe('granted');
}

it('counts a guard whose holder is in a condition wait', async () => {
  const lock = new AsyncLock();
  const condition = new AsyncConditionVariable(lock);
  void lock.withLock(() => condition.wait());
  await flush();
  await lock.withLock(() => {});
  await expectIdleOnlyAfter(lock, () => condition.notify());
});

it.each([[[]], [['a', 'b']]])('counts the guard of lockAll(%o)', async (ids) => {
  const lock = new AsyncKeyedLock();
  const guard = await lock.lockAll(ids);
  await expectIdleOnlyAfter(lock, () => guard.release());
});

it('counts a wait for a guard, but no permit that has none', async () => {
  const semaphore = new AsyncSemaphore(1);
  await semaphore.wait();
  void semaphore.wait();
  await semaphore.waitUntilIdle({ timeout: 0 });
  const controller = new AbortController();
  track(semaphore.lock(controller));
  await expectIdleOnlyAfter(semaphore, () => controller.abort());
});

it('takes no waiter’s place under maxWaiters, and is not shut out by one', async () => {
  const lock = new AsyncLock({ maxWaiters: 1 });
  const guard = lock.tryLock();
  const waits = [lock.waitUntilIdle(), lock.withLock(() => {})].map(track);
  lock.cancelWaiters('again');
  waits.push(...[lock.withLock(() => {}), lock.waitUntilIdle()].map(track));
  guard.release();
  await flush();
  expect(waits.map(({ reason, status }) => reason ?? status)).toEqual([
    'again',
    'again',
    'granted',
    'granted',
  ]);
});
