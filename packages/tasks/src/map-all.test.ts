// `mapAll`, and what it shares with `mapConcurrent`.
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import { mapAll, mapConcurrent, TimeoutError, waitFor } from './index.js';

const failure = new Error('failure');
const untilAborted = (_, signal) => waitFor(new Promise(() => {}), { signal });
afterEach(() => vi.useRealTimers());

async function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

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

  test.each([
    [[5, String, { concurrency: 1 }], /^source must/],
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
  test('leaves a response that it has handed over readable', async () => {
    const responses = [];
    const url = await serve((_, response) => (responses.push(response), response.write('a')));
    const get = (path, signal) => fetch(url + path, { signal });
    let first;
    for await (first of mapConcurrent(['/1', '/2', '/3'], get, { concurrency: 2 })) break;
    for (const response of responses) response.end('b');
    expect(await first.text()).toBe('ab');
  });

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

  test('leaves alone a stream that another has locked', async () => {
    const stream = new ReadableStream();
    stream.getReader();
    expect((await mapConcurrent(stream, String, { concurrency: 1 }).return()).done).toBe(true);
  });

  test('gives `fn` two arguments, and no more', async () => {
    const map = mapConcurrent([1], (...args) => args.length, { concurrency: 1 });
    expect((await map.next()).value).toBe(2);
  });

  test('closes a source that it never read, when the loop is left', async () => {
    const stream = new PassThrough();
    await mapConcurrent(stream, String, { concurrency: 1 }).return();
    expect(stream.closed).toBe(true);
  });

  test.each([
    [{ buffer: -1 }, /^buffer must/],
    [{ timeout: '1' }, /^timeout must/],
  ])('refuses %o', (options, message) => {
    expect(() => mapConcurrent([], String, { concurrency: 1, ...options })).toThrow(message);
  });
});

describe.each([
  ['mapAll', mapAll],
  [
    'mapConcurrent',
    async (...args) => {
      const results = [];
      for await (const result of mapConcurrent(...args)) results.push(result);
      return results;
    },
  ],
])('%s, as either map', (name, map) => {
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

  describe.each([
    ['a signal that has aborted', () => [{ signal: AbortSignal.abort(failure) }]],
    ['`timeout: 0`', () => [{ timeout: 0 }]],
    [
      'a later abort',
      () => {
        const controller = new AbortController();
        return [{ signal: controller.signal }, () => controller.abort(failure)];
      },
    ],
  ])('ended by %s', (_, ending) => {
    async function mapUntilEnded(source) {
      const [options, end] = ending();
      const result = track(map(source, untilAborted, { concurrency: 2, ...options }));
      await flush();
      end?.();
      await result.settled;
      expect(result.reason).toBeInstanceOf(Error);
    }

    test.each([
      ['a file', () => createReadStream(import.meta.filename, { highWaterMark: 1 })],
      ['a missing file', () => createReadStream(`${import.meta.filename}.missing`)],
      ['an idle stream', () => new PassThrough()],
      ['a busy stream', () => Readable.from([1, 2, 3, 4])],
    ])('closes %s', async (_, open) => {
      const stream = open();
      await mapUntilEnded(stream);
      await flush();
      expect([stream.closed, stream.fd ?? null]).toEqual([true, null]);
    });

    test('cancels an idle web stream, and unlocks it', async () => {
      const cancel = vi.fn();
      const stream = new ReadableStream({ cancel });
      await mapUntilEnded(stream);
      expect([cancel.mock.calls.length, stream.locked]).toEqual([1, false]);
    });
  });

  test('reads a web stream to its end, and unlocks it', async () => {
    const stream = Readable.toWeb(Readable.from([1, 2]));
    expect([await map(stream, (n) => n, { concurrency: 2 }), stream.locked]).toEqual([
      [1, 2],
      false,
    ]);
  });

  test('uses the iterator that a web stream was given', async () => {
    const stream = Object.assign(new ReadableStream(), {
      async *[Symbol.asyncIterator]() {
        yield 'own';
      },
    });
    expect(await map(stream, (item) => item, { concurrency: 1 })).toEqual(['own']);
  });

  test('lets a server answer the request whose body it gave up on', async () => {
    const url = await serve((request, response) =>
      map(request, String, { concurrency: 1, timeout: 0 }).catch(() => response.end('too slow')),
    );
    expect(await (await fetch(url, { method: 'POST', body: 'a' })).text()).toBe('too slow');
  });
});
