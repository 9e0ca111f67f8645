// Random programs on the real primitives. The verdict is checked against what really happens when
// every task that can finish is allowed to.
import { byPriority, lifo } from '@asyncex/core';
import { enableDiagnostics } from '@asyncex/diagnostics';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLock } from '@asyncex/lock';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { deferred, flush } from '../support/async.js';

const seed = Number(process.env.SEED ?? 20260101);
const numRuns = Number(process.env.RUNS ?? 500);

beforeEach(() => vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] }));
afterEach(() => vi.useRealTimers());

/** The same as `withLock`, in the other form. */
async function withUsing(granted, fn) {
  using _guard = await granted;
  await fn();
}

function stepsOn(order, policy) {
  const [lock, keyed] = [new AsyncLock({ order }), new AsyncKeyedLock({ order })];
  const pool = new AsyncSemaphore(4, { order });
  const shared = new AsyncReaderWriterLock({ order, policy });
  const step = (source, [withLock, lock], ids = [], extra = {}) => ({
    withLock: (fn, options) => source[withLock](...ids, fn, { ...options, ...extra }),
    using: (fn, options) => withUsing(source[lock](...ids, { ...options, ...extra }), fn),
  });
  const plain = ['withLock', 'lock'];
  return {
    lock: step(lock, plain),
    keyA: step(keyed, plain, ['a']),
    keyB: step(keyed, plain, ['b']),
    one: step(pool, plain),
    two: step(pool, plain, [], { count: 2 }),
    four: step(pool, plain, [], { count: 4 }),
    read: step(shared, ['withReaderLock', 'readerLock']),
    write: step(shared, ['withWriterLock', 'writerLock']),
  };
}

const step = fc.record({
  name: fc.constantFrom(...Object.keys(stepsOn(undefined, 'fifo')), 'read', 'one'),
  form: fc.constantFrom('withLock', 'using'),
  priority: fc.nat(2),
});
const program = fc.record({
  order: fc.constantFrom(undefined, undefined, lifo, byPriority),
  policy: fc.constantFrom('fifo', 'writer-first'),
  tasks: fc.array(fc.array(step, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 6 }),
});

test(`a deadlock is reported when, and only when, tasks cannot finish (seed ${seed})`, async () => {
  const seen = { deadlock: 0, stall: 0 };
  const check = async ({ order, policy, tasks }) => {
    const kinds = [];
    using diagnostics = enableDiagnostics({
      stallAfter: 100,
      onReport: ({ kind }) => kinds.push(kind),
    });
    const steps = stepsOn(order, policy);
    const go = deferred();
    let isGoing = false;
    // Once let go, a task asks for nothing more: what it would ask for is not there to be seen yet.
    const run = ([first, ...rest]) =>
      first && !isGoing
        ? steps[first.name][first.form](() => run(rest), order && { priority: first.priority })
        : go.promise;
    let unfinished = tasks.length;
    for (const task of tasks) run(task).then(() => unfinished--);

    await flush();
    vi.advanceTimersByTime(300);
    const hasWaiters = diagnostics.snapshot().primitives.some(({ waiters }) => waiters.length > 0);
    expect(kinds.length > 0).toBe(hasWaiters);
    const wasDeadlock = kinds.includes('deadlock');
    if (hasWaiters) seen[wasDeadlock ? 'deadlock' : 'stall']++;

    isGoing = true;
    go.resolve();
    await flush();
    vi.advanceTimersByTime(300);
    // An order hides who is next, so there the verdict may have to wait until all else has finished.
    if (!order) expect(wasDeadlock).toBe(unfinished > 0);
    expect(kinds.includes('deadlock')).toBe(unfinished > 0);
    if (unfinished === 0) expect(diagnostics.snapshot().primitives).toEqual([]);
  };
  await fc.assert(fc.asyncProperty(program, check), { seed, numRuns });
  expect(Math.min(seen.deadlock, seen.stall)).toBeGreaterThan(numRuns / 10);
});
