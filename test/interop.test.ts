// Faults met where the library touches other code, in every class that they could apply to.
// The contract suite has those that apply to each waiting method.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { AsyncBarrier } from '@asyncex/barrier';
import { AsyncContext } from '@asyncex/context';
import { createGuard, TimeoutError, TooManyWaitersError, WaitQueue } from '@asyncex/core';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLazy, AsyncSingleFlight } from '@asyncex/lazy';
import * as queues from '@asyncex/producer-consumer-queue';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import {
  DeferralManager,
  DelayedExecutor,
  firstMatch,
  mapAll,
  mapConcurrent,
  waitFor,
} from '@asyncex/tasks';
import * as threads from '@asyncex/threads';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { collectGarbage, flush, reasonlessController, track } from './support/async.js';

const failure = new Error('failed');

describe.each([
  ['AsyncProducerConsumerQueue', (options?) => new queues.AsyncProducerConsumerQueue(options)],
  [
    'AsyncCollection',
    (options?) =>
      new queues.AsyncCollection(
        queues.priorityStore((a, b) => a - b),
        options,
      ),
  ],
  [
    'SharedProducerConsumerQueue',
    (options?) => new threads.SharedProducerConsumerQueue({ ...options, codec: threads.jsonCodec }),
  ],
])('%s', (_, make) => {
  async function drain(queue, items = []) {
    for await (const item of queue) items.push(item);
    return items;
  }

  it('ends cleanly after a Node callback’s `null`', async () => {
    const queue = make({ items: [1, 2] });
    queue.completeAdding(null);
    expect(await drain(queue)).toEqual([1, 2]);
    await expect(queue.dequeue()).rejects.not.toHaveProperty('cause');
  });

  it('passes on the abort of a producer whose signal has no reason', async () => {
    const queue = make({ items: [1], maxCount: 1 });
    const { signal, abort } = reasonlessController();
    const producing = queue.enqueue(2, { signal }).catch((error) => queue.completeAdding(error));
    abort();
    await producing;
    const items = [];
    await expect(drain(queue, items)).rejects.toMatchObject({ name: 'AbortError' });
    expect(items).toEqual([1]);
  });

  it('loses no item when a stream that delegates to it is destroyed', async () => {
    const queue = make({ items: [1, 2, 3, 4, 5] });
    async function* items() {
      yield* queue;
    }
    const stream = Readable.from(items(), { highWaterMark: 1 });
    stream.read();
    await flush();
    const buffered = stream.readableLength;
    stream.destroy(failure);
    await expect(finished(stream)).rejects.toBe(failure);
    expect([buffered, queue.count]).toEqual([1, 4]);
  });

  it('withdraws a pending read at `throw`, and passes on the value of `return`', async () => {
    const queue = make();
    const iterator = queue.consume();
    const pending = iterator.next();
    const thrown = iterator.throw(failure);
    expect(queue.waiterCount).toBe(0);
    await expect(thrown).rejects.toBe(failure);
    queue.tryEnqueue(1);
    expect([await pending, await iterator.return('value'), queue.count]).toEqual([
      { value: undefined, done: true },
      { value: 'value', done: true },
      1,
    ]);
  });
});

describe('mapConcurrent', () => {
  it('passes on the error of `throw`, even if its source then fails to close', async () => {
    const close = vi.fn(() => Promise.reject(new Error('It cannot close')));
    const iterator = { next: async () => ({ value: 1, done: false }), return: close };
    const source = { [Symbol.asyncIterator]: () => iterator };
    const results = mapConcurrent(source, (item) => item, { concurrency: 1 });
    await results.next();
    await expect(results.throw(failure)).rejects.toBe(failure);
    expect(close).toHaveBeenCalledOnce();
  });

  it('stops its calls at `throw`', async () => {
    const signals = [];
    const never = (_, signal) => (signals.push(signal), waitFor(new Promise(() => {}), { signal }));
    const results = mapConcurrent([1, 2, 3], never, { concurrency: 2 });
    const pending = results.next();
    await expect(results.throw(failure)).rejects.toBe(failure);
    expect([(await pending).done, signals.map(({ aborted }) => aborted)]).toEqual([
      true,
      [true, true],
    ]);
  });

  it('ends with an AbortError if its signal has no reason', async () => {
    const { signal, abort } = reasonlessController();
    abort();
    const results = mapConcurrent([1], String, { concurrency: 1, signal });
    await expect(results.next()).rejects.toMatchObject({ name: 'AbortError' });
  });
});

describe.each([
  ['lock', (lock, options) => lock.lock('secret', options)],
  ['withLock', (lock, options) => lock.withLock('secret', () => {}, options)],
  ['lockAll', (lock, options) => lock.lockAll(['free', 'secret'], options)],
])('a keyed lock’s %s', (_, wait) => {
  it.each([
    [{}, { timeout: 1 }, TimeoutError],
    [{}, { timeout: 0 }, TimeoutError],
    [{ maxWaiters: 0 }, {}, TooManyWaitersError],
  ])('has the busy id beside the message (%o, %o)', async (lockOptions, options, ErrorClass) => {
    const lock = new AsyncKeyedLock(lockOptions);
    lock.tryLock('secret');
    const error = await wait(lock, options).catch((error) => error);
    expect([error instanceof ErrorClass, error.id]).toEqual([true, 'secret']);
    expect(error.stack).not.toContain('secret');
  });
});

it('lockAll shows its own caller at an id that it reached inside another’s release', async () => {
  const lock = new AsyncKeyedLock();
  const [first] = [lock.tryLock('a'), lock.tryLock('b')];
  async function pay() {
    await lock.lockAll(['a', 'b'], { timeout: 1 });
  }
  const paying = track(pay());
  first.release();
  await paying.settled;
  expect([paying.reason.id, paying.reason.stack]).toEqual([
    'b',
    expect.stringMatching(/at (async )?pay /),
  ]);
});

it.each([0, 1])('waitFor puts its `name` in the message of a timeout of %d', async (timeout) => {
  const never = new Promise(() => {});
  const message = `Timed out after ${timeout} ms waiting for Promise`;
  await expect(waitFor(never, { timeout, name: 'the "db"' })).rejects.toMatchObject({
    message: `${message} "the \\"db\\""`,
    stack: expect.stringContaining('db'),
  });
  await expect(waitFor(never, { timeout })).rejects.toMatchObject({ message });
  await expect(waitFor(never, { name: 1 as any })).rejects.toThrow('name must be a string; got 1');
});

describe('the constructor’s `timeout` ends a blocking call, on every thread', () => {
  const held = (primitive, method) => (void primitive[method](), primitive);
  const options = { timeout: 1 };
  it.each([
    ['waitSync', () => new threads.SharedSemaphore(0, options)],
    ['waitSync', () => new threads.SharedManualResetEvent(false, options)],
    ['waitSync', () => new threads.SharedAutoResetEvent(false, options)],
    ['waitSync', () => new threads.SharedCountdownEvent(1, options)],
    ['waitSync', () => held(new threads.SharedMonitor(options), 'tryEnter')],
    ['waitUntilSync', () => held(new threads.SharedMonitor(options), 'tryEnter')],
    ['dequeueSync', () => new threads.SharedProducerConsumerQueue(options)],
    ['outputAvailableSync', () => new threads.SharedProducerConsumerQueue(options)],
  ])('%s %#', (method, make) => {
    let primitive = make();
    if (!primitive.isEntered) {
      primitive.close();
      primitive = primitive.constructor.from(structuredClone(primitive.handle));
    }
    const first = method === 'waitUntilSync' ? [() => false] : [];
    expect(() => primitive[method](...first)).toThrow(/after 1 ms/);
    expect(() => primitive[method](...first, {})).toThrow(/after 1 ms/);
    expect(() => primitive[method](...first, { timeout: 2 })).toThrow(/after 2 ms/);
  });
});

it('gives whatever has private fields a tag, so that Vue does not wrap it', async () => {
  let waiter;
  const rule = { canGrant: () => false, grant() {}, onWait: (_, it) => (waiter = it) };
  void new WaitQueue(rule).wait();
  const objects = [
    waiter,
    new DelayedExecutor(1),
    new DeferralManager().getDeferral(),
    new queues.AsyncProducerConsumerQueue().consume(),
    new threads.SharedProducerConsumerQueue().consume(),
    mapConcurrent([], String, { concurrency: 1 }),
    await AsyncContext.run((context) => context),
  ];
  expect(objects.map((object) => object[Symbol.toStringTag])).toEqual([
    'Waiter',
    'DelayedExecutor',
    'Guard',
    'AsyncIterator',
    'AsyncIterator',
    'AsyncIterator',
    'AsyncContext',
  ]);
});

it.each([
  ['AsyncLazy', () => new AsyncLazy(async () => 1), (lazy) => lazy],
  ['AsyncBarrier', () => new AsyncBarrier(1, { onPhase() {} }), (each) => each.signalAndWait()],
])('%s does not keep the request that made and used it', async (_, make, use) => {
  const storage = new AsyncLocalStorage();
  const kept = [];
  const request = await storage.run({}, async () => {
    kept.push(make());
    await use(kept[0]);
    return new WeakRef(storage.getStore() as object);
  });
  await collectGarbage();
  storage.disable();
  expect([request.deref(), kept.length]).toEqual([undefined, 1]);
});

it.each([
  ['createGuard', async (onRelease) => createGuard(onRelease)],
  [
    'getDeferral',
    async (onRelease) => {
      const manager = new DeferralManager();
      const guard = manager.getDeferral();
      manager.waitForDeferrals().then(onRelease);
      return guard;
    },
  ],
  [
    'downgrade',
    async (onRelease) => {
      const lock = new AsyncReaderWriterLock();
      const guard = (await lock.writerLock()).downgrade();
      lock.writerLock().then(onRelease);
      return guard;
    },
  ],
])('the `release` of a guard from %s works without its receiver', async (_, take) => {
  const onRelease = vi.fn();
  const { release } = await take(onRelease);
  release();
  await flush();
  expect(onRelease).toHaveBeenCalledOnce();
});

it('lets a subclass have a field called `group`', async () => {
  class Connection extends AsyncLazy<string> {
    group = 'database';
  }
  const connection = new Connection(async () => 'open');
  expect([await connection, connection.group]).toEqual(['open', 'database']);
});

it('ignores the timer of a granted wait if `clearTimeout` does nothing, as on workerd', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  vi.stubGlobal('clearTimeout', () => {});
  onTestFinished(() => void vi.unstubAllGlobals().useRealTimers());
  const queue = new WaitQueue({ canGrant: () => false, grant() {} });
  const granted = queue.wait(undefined, { timeout: 50 });
  queue.wake();
  const later = track(queue.wait());
  vi.advanceTimersByTime(50);
  await granted;
  await flush();
  expect([later.status, queue.waiterCount, queue.wake()]).toEqual(['pending', 1, 1]);
});

it('works with a signal that only its maker may read, as on workerd', async () => {
  const lock = new AsyncKeyedLock();
  const holders = [lock.tryLock('a'), lock.tryLock('b')];
  const { signal } = new AbortController();
  const waiting = lock.lockAll(['a', 'b'], { signal });
  Object.defineProperty(signal, 'aborted', {
    get() {
      throw failure;
    },
  });
  for (const holder of holders) holder.release();
  expect((await waiting).isHeld).toBe(true);
});

it('mapConcurrent ignores a `priority` that is meant for `fetch`', async () => {
  const options = { concurrency: 1, method: 'POST', priority: 'low' };
  expect((await mapConcurrent(['done'], String, options).next()).value).toBe('done');
});

it.each([
  ['AsyncSingleFlight', (fn, signal) => new AsyncSingleFlight().run('id', fn, { signal })],
  ['mapAll', (fn, signal) => mapAll([0], (_, own) => fn(own), { concurrency: 1, signal })],
  ['firstMatch', (fn, signal) => firstMatch([fn], Boolean, { signal })],
  ['AsyncContext', (fn, signal) => AsyncContext.run((own) => fn(own.signal), { signal })],
])('an abort reaches the last of 3,000 nested calls of %s before it returns', async (_, nest) => {
  const signals = [];
  async function call(signal) {
    // Each call starts on a stack of its own.
    await undefined;
    return signals.push(signal) < 3000
      ? nest(call, signal)
      : waitFor(new Promise(() => {}), { signal });
  }
  const controller = new AbortController();
  const outcome = track(call(controller.signal));
  await flush();
  controller.abort(failure);
  expect([signals.length, signals.at(-1).reason]).toEqual([3000, failure]);
  await outcome.settled;
  expect(outcome.reason).toBe(failure);
});

it('an abort made inside the abort of a call reaches its own calls before it returns', () => {
  const [outer, inner] = [new AbortController(), new AbortController()];
  const start = ({ signal }, onAbort) => {
    const call = (_, own) => new Promise((resolve) => (own.onabort = () => resolve(onAbort())));
    track(mapAll([0], call, { concurrency: 1, signal }));
  };
  const log = [];
  start(inner, () => log.push('inner call aborted'));
  start(outer, () => (inner.abort(), log.push('inner abort returned')));
  outer.abort();
  expect(log).toEqual(['inner call aborted', 'inner abort returned']);
});
