// Calling a generator function runs none of its body. The contract covers every `withLock`.
import { AsyncBarrier } from '@asyncex/barrier';
import { AsyncContext } from '@asyncex/context';
import { AsyncMonitor } from '@asyncex/monitor';
import { DelayedExecutor, firstMatch } from '@asyncex/tasks';
import { SharedLock } from '@asyncex/threads';
import { expect, it, vi } from 'vitest';

const monitor = new AsyncMonitor();

it.each([
  ['fn', (fn) => new DelayedExecutor(0).execute(fn)],
  ['fn', (fn) => new SharedLock().withLockSync(fn)],
  ['onPhase', (onPhase) => new AsyncBarrier(1, { onPhase })],
  ['task', (task) => AsyncContext.run((context) => context.spawn(task))],
  ['predicate', (predicate) => monitor.withLock(() => monitor.waitUntil(predicate))],
  ['predicate', (predicate) => firstMatch([() => 1], predicate)],
])('a %s whose body would never run is refused: %s', async (name, call) => {
  for (const fn of [function* () {}, async function* () {}]) {
    await expect(async () => call(fn)).rejects.toThrow(
      `${name} must be a function that is not a generator`,
    );
  }
});

it('`withLockSync` refuses an async function before any of it has run', () => {
  const [lock, work] = [new SharedLock(), vi.fn()];
  expect(() => lock.withLockSync(async () => work())).toThrow(/^fn must be synchronous/);
  expect([work.mock.calls, lock.isLocked]).toEqual([[], false]);
});
