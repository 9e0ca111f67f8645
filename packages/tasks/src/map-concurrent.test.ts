import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { afterEach, expect, test, vi } from 'vitest';
import { collectGarbage, deferred, flush, track } from '../../../test/support/async.js';
import { mapConcurrent } from './index.js';

const failure = new Error('failure');
const DONE = { value: undefined, done: true };
afterEach(() => vi.useRealTimers());

/** A map over 0, 1, 2, … whose calls the test settles. */
function manual(options) {
  const state = { calls: [], isClosed: false };
  function* numbers() {
    try {
      for (let i = 0; ; i++) yield i;
    } finally {
      state.isClosed = true;
    }
  }
  const fn = (i, signal) => (state.calls[i] = { ...deferred(), signal }).promise;
  return Object.assign(state, { map: mapConcurrent(numbers(), fn, options) });
}

test.each([
  ['an array', (items) => items],
  ['a stream', (items) => Readable.from(items)],
])('maps %s, and Readable.from takes the result', async (_, toSource) => {
  const items = [0, '', false, NaN, 4];
  const map = mapConcurrent(toSource(items), async (item) => [item], { concurrency: 2 });
  expect(await Readable.from(map).toArray()).toEqual(items.map((item) => [item]));
});

test('starts at the first next, and reads no further ahead than the concurrency', async () => {
  const { calls, map } = manual({ concurrency: 3 });
  await flush();
  expect(calls).toHaveLength(0);
  const first = map.next();
  for (const [i, call] of calls.entries()) call.resolve(i);
  await first;
  calls[3].resolve(3);
  await flush();
  expect(calls).toHaveLength(4);
});

test('a failure aborts at once, and comes after ready results and running calls', async () => {
  const state = manual({ concurrency: 3 });
  const { calls, map } = state;
  const first = map.next();
  calls[0].resolve('a');
  await first;
  calls[1].resolve('b');
  calls[3].reject(failure);
  await flush();
  expect([calls[2].signal.reason, state.isClosed]).toEqual([failure, false]);
  expect(await map.next()).toEqual({ value: 'b', done: false });
  const last = track(map.next());
  await flush();
  expect(last.status).toBe('pending');
  calls[2].reject(new Error('aborted'));
  await last.settled;
  expect([last.reason, state.isClosed, await map.next()]).toEqual([failure, true, DONE]);
});

test('fn may throw at once, or abort the map it runs in', async () => {
  const controller = new AbortController();
  const throwing = vi.fn(() => {
    throw failure;
  });
  for (const fn of [throwing, vi.fn(() => controller.abort(failure))]) {
    const map = mapConcurrent([1, 2], fn, { concurrency: 2, signal: controller.signal });
    await expect(map.next()).rejects.toBe(failure);
    expect(fn).toHaveBeenCalledOnce();
  }
});

test('a source may abort the map that is reading it, and is still closed', async () => {
  const controller = new AbortController();
  const onClose = vi.fn();
  function* source() {
    try {
      yield controller.abort(failure);
    } finally {
      onClose();
    }
  }
  const map = mapConcurrent(source(), String, { concurrency: 1, signal: controller.signal });
  await expect(map.next()).rejects.toBe(failure);
  expect(onClose).toHaveBeenCalledOnce();
});

test('a source that fails to close fails a break, but does not hide a failure', async () => {
  const cleanUp = new Error('clean-up');
  const source = {
    [Symbol.asyncIterator]: () => source,
    next: async () => ({ value: 1 }),
    return: () => Promise.reject(cleanUp),
  };
  const left = mapConcurrent(source, String, { concurrency: 1 });
  await left.next();
  await expect(left.return()).rejects.toBe(cleanUp);
  const failed = mapConcurrent(source, () => Promise.reject(failure), { concurrency: 1 });
  await expect(failed.next()).rejects.toBe(failure);
});

test('a source that is stuck in a read delays a failure by 100 ms, and closes later', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const [stuck, closed] = [deferred(), deferred()];
  async function* source() {
    try {
      yield 1;
      yield await stuck.promise;
    } finally {
      closed.resolve();
    }
  }
  const fn = vi.fn(() => Promise.reject(failure));
  const step = track(mapConcurrent(source(), fn, { concurrency: 2 }).next());
  await flush();
  expect(step.status).toBe('pending');
  vi.advanceTimersByTime(100);
  await step.settled;
  stuck.resolve(2);
  await closed.promise;
  expect([step.reason, fn.mock.calls.length]).toEqual([failure, 1]);
});

test('calls that run together have signals of their own, and no listener is left', async () => {
  const { signal } = new AbortController();
  const { calls, map } = manual({ concurrency: 50, signal });
  const step = map.next();
  expect(new Set(calls.map((call) => call.signal)).size).toBe(50);
  const closing = map.return();
  for (const call of calls) call.resolve();
  expect([await step, await closing]).toEqual([DONE, DONE]);
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test.each([true, false])('a result is let go once consumed, ordered: %s', async (ordered) => {
  const map = mapConcurrent([1, 2, 3, 4], () => ({}), { concurrency: 2, ordered });
  const result = await map.next().then(({ value }) => new WeakRef(value));
  await collectGarbage();
  expect([result.deref(), (await map.next()).done]).toEqual([undefined, false]);
});

test('fn runs in the consumer’s context', async () => {
  const storage = new AsyncLocalStorage();
  const map = mapConcurrent([1, 2, 3], () => storage.getStore(), { concurrency: 2 });
  const stores = await storage.run('mine', () => Readable.from(map).toArray());
  expect(stores).toEqual(['mine', 'mine', 'mine']);
});

test.each([
  [[5, String, { concurrency: 1 }], /^source must/],
  [[[], 5, { concurrency: 1 }], /^fn must/],
  [[[], String], /^concurrency must/],
  [[[], String, 4], /^options must/],
  [[[], String, { concurrency: 0 }], /^concurrency must/],
  [[[], String, { concurrency: 1, ordered: 1 }], /^ordered must/],
  [[[], String, { concurrency: 1, signal: {} }], /^signal must/],
])('bad arguments throw: %o', (args, message) => {
  expect(() => mapConcurrent(...args)).toThrow(message);
});

test('keeps the source’s order by default', async () => {
  const { calls, map } = manual({ concurrency: 2 });
  const first = map.next();
  calls[1].resolve('second');
  calls[0].resolve('first');
  expect((await first).value).toBe('first');
});

test('a source that fails to close during a read fails a break', async () => {
  const source = {
    [Symbol.asyncIterator]: () => source,
    next: vi.fn(() => deferred().promise).mockResolvedValueOnce({ value: 1 }),
    return: () => Promise.reject(failure),
  };
  const map = mapConcurrent(source, String, { concurrency: 2 });
  await map.next();
  await expect(map.return()).rejects.toBe(failure);
});

test.each([
  ['gets every result once the last call has ended', [1, 2], 'granted'],
  ['times out while a call has yet to start', [1, 2, 3, 4], 'rejected'],
])('a slow loop over an array %s', async (_, items, status) => {
  vi.useFakeTimers();
  const results = mapConcurrent(items, String, { concurrency: 1, timeout: 100 });
  expect((await results.next()).value).toBe('1');
  await vi.advanceTimersByTimeAsync(1000);
  const rest = track(Promise.all([results.next(), results.next()]));
  await rest.settled;
  expect(rest.status).toBe(status);
  if (rest.reason) expect(rest.reason.name).toBe('TimeoutError');
  else expect(rest.value.map(({ value }) => value)).toEqual(['2', undefined]);
});
