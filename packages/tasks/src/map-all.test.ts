// `mapAll`, and what it shares with `mapConcurrent`.
import { getEventListeners } from 'node:events';
import { PassThrough } from 'node:stream';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import { bothMaps } from '../../../test/support/maps.js';
import { mapAll, mapConcurrent, TimeoutError, waitFor } from './index.js';

const failure = new Error('failure');
afterEach(() => vi.useRealTimers());

describe('mapAll', () => {
  test('gives results in the source’s order, and a slow item idles no slot', async () => {
    const slow = deferred();
    const fn = vi.fn((item, _signal, index) => (index === 0 ? slow.promise : `${item}${index}`));
    const all = mapAll('abcde', fn, { concurrency: 2 });
    await flush();
    expect(fn).toHaveBeenCalledTimes(5);
    slow.resolve('slow');
    expect(await all).toEqual(['slow', 'b1', 'c2', 'd3', 'e4']);
    expect(await mapAll([], fn, { concurrency: 1 })).toEqual([]);
  });

  test('with `stopOnError: false`, says how many failed', async () => {
    const fn = (item) => (item % 2 ? Promise.reject(item) : item);
    await expect(
      mapAll([1, 2, 3], fn, { concurrency: 2, stopOnError: false }),
    ).rejects.toMatchObject({
      name: 'AggregateError',
      message: '2 of 3 calls of mapAll failed',
      errors: [1, 3],
    });
  });

  test('with `stopOnError: false`, lists the failures in the source’s order, its own last', async () => {
    const calls = [0, 1, 2].map(deferred);
    function* source() {
      yield* calls;
      throw failure;
    }
    const all = mapAll(source(), (call) => call.promise, { concurrency: 4, stopOnError: false });
    for (const index of [2, 0, 1]) calls[index].reject(index);
    await expect(all).rejects.toMatchObject({
      message: '3 of 3 calls of mapAll failed, and then its source',
      errors: [0, 1, 2, failure],
    });
  });

  test.each([
    [[5, String, { concurrency: 1 }], /^source must be an iterable or an async iterable/],
    [[undefined, 5, { concurrency: 1 }], /^fn must/],
    [[undefined, String], /^concurrency must/],
    [[undefined, String, { concurrency: 1.5 }], /^concurrency must/],
    [[undefined, String, { concurrency: 1, stopOnError: 0 }], /^stopOnError must/],
  ])(
    'rejects bad arguments, and leaves the source alone: %o',
    async ([source, ...rest], message) => {
      const stream = new PassThrough();
      await expect(mapAll(source ?? stream, ...rest)).rejects.toThrow(message);
      expect(stream.destroyed).toBe(false);
    },
  );
});

describe('mapConcurrent', () => {
  test('gives all that a queue had before the error it was completed with', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1, 2, 3] });
    queue.completeAdding(failure);
    const results = [];
    const later = (item, signal) => flush().then(() => (signal.throwIfAborted(), item));
    const consume = async () => {
      for await (const item of mapConcurrent(queue, later, { concurrency: 4 })) results.push(item);
    };
    await expect(consume()).rejects.toBe(failure);
    expect(results).toEqual([1, 2, 3]);
  });

  test('aborts no call that had returned when the loop was left', async () => {
    const signals = [];
    const fn = async (_, signal) => signals.push(signal);
    for await (const _ of mapConcurrent([1, 2, 3], fn, { concurrency: 1 })) break;
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, false]);
  });

  test('gives `fn` two arguments, and no more', async () => {
    const map = mapConcurrent([1], (...args) => args.length, { concurrency: 1 });
    expect((await map.next()).value).toBe(2);
  });

  test.each([
    [{ buffer: -1 }, /^buffer must/],
    [{ timeout: '1' }, /^timeout must/],
  ])('refuses %o', (options, message) => {
    expect(() => mapConcurrent([], String, { concurrency: 1, ...options })).toThrow(message);
  });
});

describe.each(bothMaps)('%s, as either map', (name, map) => {
  test('has one timeout, which aborts the running calls and shows the caller', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const signals = [];
    const fn = (ms, signal) => {
      signals.push(signal);
      return waitFor(new Promise((resolve) => setTimeout(resolve, ms)), { signal });
    };
    async function download() {
      await map([60, 60, 60], fn, { concurrency: 1, timeout: 100 });
    }
    const result = track(download());
    await vi.advanceTimersByTimeAsync(99);
    expect(result.status).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    expect(result.reason).toEqual(new TimeoutError(`Timed out after 100 ms waiting for ${name}`));
    expect(result.reason.stack).toMatch(/at (async )?download /);
    expect(signals.map(({ reason }) => reason)).toEqual([undefined, result.reason]);
  });

  test('leaves no timer and no listener, however many results it gives', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const { signal } = new AbortController();
    await map([1, 2, 3], String, { concurrency: 1, timeout: 100, signal });
    expect([vi.getTimerCount(), getEventListeners(signal, 'abort')]).toEqual([0, []]);
  });

  test('fails if an async source gives something that is not a step', async () => {
    const source = { [Symbol.asyncIterator]: () => ({ next: async () => undefined }) };
    await expect(map(source, String, { concurrency: 1 })).rejects.toThrow(TypeError);
  });

  test('has aborted its calls when `abort` returns, even just after a failure', async () => {
    for (const failsFirst of [false, true]) {
      const controller = new AbortController();
      const signals = [];
      const fn = (item, signal) => {
        if (item === 'bad') throw failure;
        signals.push(signal);
        return waitFor(deferred().promise, { signal });
      };
      const items = ['a', failsFirst ? 'bad' : 'b'];
      const result = track(map(items, fn, { concurrency: 2, signal: controller.signal }));
      controller.abort('stop');
      const reason = failsFirst ? failure : 'stop';
      expect(new Set(signals.map((signal) => signal.reason))).toEqual(new Set([reason]));
      await result.settled;
      expect(result.reason).toBe(reason);
    }
  });

  test('aborts no call that has settled, even together with the one that fails', async () => {
    const calls = [0, 1, 2].map(deferred);
    const signals = [];
    const fn = (call, signal) => (signals.push(signal), call.promise ?? call);
    const result = track(map(['plain', ...calls], fn, { concurrency: 4 }));
    calls[0].reject(failure);
    calls[1].resolve();
    await flush();
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, false, false, true]);
    calls[2].resolve();
    await result.settled;
    expect(result.reason).toBe(failure);
  });

  test.each([
    'return (item, signal) => signal',
    'return (item, signal = 0) => signal',
    'return (item = 0, signal) => signal',
    'return (...all) => all[1]',
    'return ({ length }, ...rest) => rest[0]',
    'return (item = (0), signal = 0) => signal',
    'return function (item) { return arguments[1]; }',
    'return function (item) { return eval("argu" + "ments")[1]; }',
    'return ((item, signal = 0) => signal).bind()',
    'return new Proxy((item) => item, { apply: (fn, self, all) => all[1] })',
    'return { map(item /* ) */, signal = 0) { return signal; } }.map',
  ])('gives each call a signal of its own: %s', async (source) => {
    const signals = await map(['a', 'b'], new Function(source)(), { concurrency: 1 });
    expect(signals).toEqual([expect.any(AbortSignal), expect.any(AbortSignal)]);
    expect(signals[0]).not.toBe(signals[1]);
  });

  test.each([
    'return item => item',
    'return async (item) => item',
    'return ({ id, to: b }) => id',
    'return ([a, b]) => a',
    'return async function double(item) { return item; }',
  ])('makes no signal for a function that cannot see one: %s', async (source) => {
    const made = vi.spyOn(globalThis, 'AbortController');
    onTestFinished(() => made.mockRestore());
    expect(await map(['a'], new Function(source)(), { concurrency: 1 })).toHaveLength(1);
    expect(made).not.toHaveBeenCalled();
  });

  test('takes no item from a queue while it waits for its calls to stop', async () => {
    const [slow, failing] = [deferred(), deferred()];
    const queue = new AsyncProducerConsumerQueue({ items: [slow, failing] });
    const result = track(map(queue, (item) => item.promise, { concurrency: 3 }));
    await flush();
    failing.reject(failure);
    await flush();
    queue.tryEnqueue('kept');
    slow.resolve();
    await result.settled;
    expect([result.reason, queue.count]).toEqual([failure, 1]);
  });
});
