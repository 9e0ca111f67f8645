import { AsyncSemaphore } from '@asyncex/semaphore';
import { mapAll } from '@asyncex/tasks';
import pLimit, { limitFunction } from 'p-limit';
import { expect, it } from 'vitest';
import { track } from '../support/async.js';
import { after, jobOf, onBoth, outcomes, pass, sleep, startTimes } from './timing.js';

function ours(concurrency) {
  const semaphore = new AsyncSemaphore(concurrency);
  const limit = (fn, ...args) => semaphore.withLock(() => fn(...args));
  return Object.defineProperties(limit, {
    activeCount: { get: () => semaphore.activeCount },
    pendingCount: { get: () => semaphore.waiterCount },
    clearQueue: { value: () => semaphore.cancelWaiters() },
    concurrency: { get: () => semaphore.limit, set: (value) => semaphore.setLimit(value) },
    map: { value: (items, fn) => mapAll(items, (item, _, i) => fn(item, i), { concurrency }) },
  });
}

onBoth(pLimit, ours)('$who', ({ make, isOurs }) => {
  it.each([
    [2, [2, 1], [0, 0, 1]],
    [Infinity, [3, 0], [0, 0, 0]],
  ])('limits to %d, and counts', async (concurrency, counts, expected) => {
    const limit = make(concurrency);
    const times = startTimes((job) => limit(job), 3, 1);
    expect([limit.activeCount, limit.pendingCount]).toEqual(counts);
    expect(await times).toEqual(expected);
    expect([limit.activeCount, limit.pendingCount]).toEqual([0, 0]);
  });

  it('passes arguments, results and errors', async () => {
    const limit = make(1);
    await expect(limit(JSON.parse, '{')).rejects.toThrow(SyntaxError);
    expect(await limit(Math.max, 1, 2)).toBe(2);
  });

  it('clears the waiting calls, and accepts later ones', async () => {
    const limit = make(1);
    const calls = [0, 1].map(() => track(limit(jobOf(1))));
    limit.clearQueue();
    limit.clearQueue();
    calls.push(track(limit(jobOf(1))));
    await pass(5000);
    expect(calls.map(({ status }) => status)).toEqual([
      'granted',
      isOurs ? 'rejected' : 'pending',
      'granted',
    ]);
  });

  it('lowers and raises the limit while calls run', async () => {
    const limit = make(2);
    for (const [seconds, value] of [
      [1, 1],
      [1, 1],
      [3, 3],
    ]) {
      void after(seconds, () => (limit.concurrency = value));
    }
    expect(await startTimes((job) => limit(job), 6, 2)).toEqual([0, 0, 2, 3, 3, 4]);
    expect(limit.concurrency).toBe(3);
  });

  it('maps in order, under a limit of its own or the shared limit', async () => {
    const limit = make(1);
    void limit(jobOf(3));
    const map = () => limit.map(['a', 'b'], (item, index) => sleep(1000, item + index));
    expect(await outcomes(map)).toEqual([[['a0', 'b1'], isOurs ? 2 : 5]]);
  });

  it('starts the remaining items after a failure only in p-limit', async () => {
    const started = [];
    const fail = (item) => (started.push(item), Promise.reject('failed'));
    expect(await outcomes(() => make(1).map([1, 2, 3], fail))).toEqual([['failed', 0]]);
    expect(started).toEqual(isOurs ? [1] : [1, 2, 3]);
  });
});

it('accepts a limit of 0 only in asyncex, where calls wait for setLimit', async () => {
  expect(() => pLimit(0)).toThrow(TypeError);
  const semaphore = new AsyncSemaphore(0);
  void after(2, () => semaphore.setLimit(1));
  expect(await startTimes((job) => semaphore.withLock(job), 1)).toEqual([2]);
});

it('limits one function', async () => {
  const semaphore = new AsyncSemaphore(2);
  const fn = (job, _index) => job();
  for (const limited of [
    limitFunction(fn, { concurrency: 2 }),
    (job, index) => semaphore.withLock(() => fn(job, index)),
  ]) {
    expect(await startTimes(limited, 3, 1)).toEqual([0, 0, 1]);
  }
});

it('rejects cleared calls with an AbortError, as rejectOnClear does', async () => {
  for (const limit of [pLimit({ concurrency: 1, rejectOnClear: true }), ours(1) as any]) {
    void limit(jobOf(2));
    void after(1, limit.clearQueue);
    expect(await outcomes(() => limit(jobOf(1)))).toEqual([['AbortError', 1]]);
  }
});

it('shares a limit with a map that calls withLock', async () => {
  const [limit, semaphore] = [pLimit(1), new AsyncSemaphore(1)];
  void limit(jobOf(3));
  void semaphore.withLock(jobOf(3));
  const [theirs, shared] = await outcomes(
    () => limit.map([1, 2], jobOf(1)),
    () => mapAll([1, 2], () => semaphore.withLock(jobOf(1)), { concurrency: Infinity }),
  );
  expect([theirs, shared[1]]).toEqual([shared, 5]);
});
