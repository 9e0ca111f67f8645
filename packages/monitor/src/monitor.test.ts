import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import { AsyncMonitor, InvalidStateError, TooManyWaitersError } from './index.js';

it('hands items from one task to others', async () => {
  const monitor = new AsyncMonitor();
  const items = [];
  const take = () =>
    monitor.withLock(async () => {
      await monitor.waitUntil(() => items.length > 0);
      return items.shift();
    });
  const taken = Promise.all([take(), take(), take()]);
  for (const item of ['a', 'b', 'c']) {
    const guard = await monitor.enter();
    items.push(item);
    monitor.pulseAll();
    guard.release();
  }
  expect([await taken, monitor.isEntered]).toEqual([['a', 'b', 'c'], false]);
});

it('`pulse` wakes one waiter, from outside too', async () => {
  const monitor = new AsyncMonitor();
  const waits = [0, 1].map(() => track(monitor.withLock(() => monitor.wait())));
  await flush();
  monitor.pulse();
  await flush();
  expect(waits.map(({ status }) => status)).toEqual(['granted', 'pending']);
});

it('a `wait` that `withLock` does not await frees nobody else’s hold', async () => {
  const monitor = new AsyncMonitor();
  let wait;
  const forgetful = monitor.withLock(() => void (wait = track(monitor.wait())));
  const other = await monitor.enter();
  await Promise.all([forgetful, wait.settled]);
  expect(wait.reason).toBeInstanceOf(InvalidStateError);
  expect([other.isHeld, monitor.isEntered]).toEqual([true, true]);
});

it('limits the waits to enter and the waits for a pulse separately', async () => {
  const monitor = new AsyncMonitor({ maxWaiters: 1 });
  monitor.tryEnter();
  void monitor.wait();
  monitor.tryEnter();
  void monitor.enter();
  await expect(monitor.enter()).rejects.toThrow(TooManyWaitersError);
  await expect(monitor.wait()).rejects.toThrow(TooManyWaitersError);
  expect(inspect(monitor)).toBe('AsyncMonitor { isEntered: true, waiterCount: 2 }');
});

it('its errors name the monitor, not its parts', async () => {
  const monitor = new AsyncMonitor({ name: 'jobs' });
  await expect(monitor.wait()).rejects.toThrow(/waiting on AsyncMonitor "jobs"$/);
  monitor.tryEnter();
  await expect(monitor.enter({ timeout: 0 })).rejects.toThrow(/for AsyncMonitor "jobs"$/);
  const entry = monitor.enter();
  monitor.cancelWaiters();
  await expect(entry).rejects.toThrow('The wait for AsyncMonitor "jobs" was cancelled');
});
