// What a request can ask any route to do. `production.js` writes the two lock modules from the guide.
import { AsyncConditionVariable, AsyncLock, TimeoutError } from 'asyncex';
import { lock as globalLock } from './lock.js';
import { lock as plainLock } from './plain-lock.js';

const jobs = {
  /** Holds the lock until the test's database answers. */
  write: (lock, database) =>
    lock.withLock(async () => (await fetch(database, { method: 'POST' })).text()),

  countWaiters: (lock) => lock.waiterCount,

  isOwnClass: (lock) => lock instanceof AsyncLock,

  timeOut: (lock) =>
    lock.withLock(() => lock.lock({ timeout: 1 }).catch((error) => error instanceof TimeoutError)),

  async waitOnCondition(lock) {
    const condition = new AsyncConditionVariable(lock);
    const waiting = lock.withLock(() => condition.wait().then(() => 'woken'));
    await lock.withLock(() => condition.notify());
    return waiting;
  },

  listHeld: (lock) =>
    lock.withLock(() => globalThis.diagnostics.snapshot().primitives.map(({ name }) => name)),
};

export async function runJob({ job, lock, database }) {
  return String(await jobs[job](lock === 'plain' ? plainLock : globalLock, database));
}
