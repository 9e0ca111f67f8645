// What one thread can show. Tests with real workers, and the model checker, are in test/threads/.
import { inspect } from 'node:util';
import { afterEach, describe, expect, it, vi } from 'vitest';
import {
  InvalidStateError,
  SharedAutoResetEvent,
  SharedConditionVariable,
  SharedCountdownEvent,
  SharedLock,
  SharedManualResetEvent,
  SharedMonitor,
  SharedProducerConsumerQueue,
  SharedReaderWriterLock,
  SharedSemaphore,
  TimeoutError,
  watchWorkers,
} from './index.js';

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

/** Each class, the arguments before its options, and a method that waits. */
const kinds: any[] = [
  [SharedLock, [], 'lock'],
  [SharedSemaphore, [1], 'wait'],
  [SharedManualResetEvent, [true], 'wait'],
  [SharedAutoResetEvent, [true], 'wait'],
  [SharedCountdownEvent, [2], 'wait'],
  [SharedConditionVariable, [new SharedLock()], 'wait'],
  [SharedMonitor, [], 'enter'],
  [SharedReaderWriterLock, [], 'readerLock'],
  [SharedProducerConsumerQueue, [], 'dequeue'],
];

describe.each(kinds.map((kind) => [kind[0].name, ...kind]))('%s', (name, Class, args, method) => {
  const make = (options?) => new Class(...args, options);

  it('keeps its name and state through close and from, in the same room', () => {
    const first = make({ name: 'jobs', maxThreads: 1 });
    const [handle, shown] = [structuredClone(first.handle), inspect(first)];
    expect(shown).toMatch(new RegExp(`^${name} .*'jobs'.*holderThreads.*waiterCount: 0`, 's'));
    first.close();
    first.close();
    for (let i = 0; i < 3; i++) expect(inspect(Class.from(handle))).toBe(shown);
  });

  it('fails once closed', async () => {
    const primitive = make();
    primitive.close();
    await expect(primitive[method]()).rejects.toThrow(/closed/);
    expect(() => primitive[`${method}Sync`]()).toThrow(InvalidStateError);
  });

  it('is closed at the end of a `using` block', async () => {
    const primitive = make();
    {
      using _ = primitive;
    }
    await expect(primitive[method]()).rejects.toThrow(/closed/);
  });

  it('refuses a handle of another kind or build, or one that lost its memory', () => {
    const { handle } = make();
    const other = Class === SharedLock ? new SharedMonitor() : new SharedLock();
    expect(() => Class.from(other.handle)).toThrow(new RegExp(`handle.kind must be ${name}`));
    const foreign = () => Class.from({ ...handle, buildId: 'other' });
    expect(foreign).toThrow(TypeError);
    expect(foreign).toThrow(/another build of asyncex/);
    expect(() => Class.from(JSON.parse(JSON.stringify(handle)))).toThrow(/handle.buffer/);
    expect(() => Class.from(undefined)).toThrow(/handle must be/);
  });

  it('refuses bad options', () => {
    for (const maxThreads of [0, 1.5, 1025]) expect(() => make({ maxThreads })).toThrow(RangeError);
    expect(() => make({ order: () => {} })).toThrow(/order must be left out/);
    const block = (options) => () => make()[`${method}Sync`](options);
    expect(block({ timeout: -1 })).toThrow(RangeError);
    expect(block(5)).toThrow(TypeError);
    expect(block({ signal: new AbortController().signal })).toThrow(/signal must be left out/);
    expect(() => make().watch({})).toThrow(/worker must be/);
    expect(() => make().reclaim('1')).toThrow(/threadId/);
    expect(() => make().reclaim(make().threadId)).toThrow(InvalidStateError);
  });

  it('says how to get SharedArrayBuffer', () => {
    vi.stubGlobal('SharedArrayBuffer', undefined);
    expect(make).toThrow(InvalidStateError);
    expect(make).toThrow(/Cross-Origin-Opener-Policy/);
  });
});

describe('blocking', () => {
  it('throws where this thread would wait for itself', () => {
    const [lock, readWrite] = [new SharedLock(), new SharedReaderWriterLock()];
    const semaphore = new SharedSemaphore(2, { maxCount: 2 });
    const holds = [lock.lockSync(), readWrite.readerLockSync(), semaphore.lockSync()];
    expect(() => lock.lockSync({ timeout: 5 })).toThrow(/deadlock/);
    expect(() => readWrite.writerLockSync()).toThrow(InvalidStateError);
    expect(() => semaphore.waitSync({ count: 2 })).toThrow(InvalidStateError);
    readWrite.readerLockSync().release();
    for (const guard of holds) guard.release();
    readWrite.writerLockSync();
    expect(() => readWrite.readerLockSync()).toThrow(InvalidStateError);
  });

  it('times out in real time under fake timers', () => {
    vi.useFakeTimers();
    try {
      expect(() => new SharedAutoResetEvent().waitSync({ timeout: 2 })).toThrow(TimeoutError);
    } finally {
      vi.useRealTimers();
    }
  });

  it('releases after a callback that throws, or that is not synchronous', () => {
    const lock = new SharedLock();
    expect(() => lock.withLockSync(() => JSON.parse('{'))).toThrow(SyntaxError);
    expect(() => lock.withLockSync(() => Promise.resolve())).toThrow(/fn\(\) must be synchronous/);
    expect(lock.withLockSync((guard) => guard.isHeld)).toBe(true);
  });
});

it('an async wait polls where there is no Atomics.waitAsync', async () => {
  const event = new SharedManualResetEvent();
  vi.stubGlobal('Atomics', Object.create(Atomics, { waitAsync: { value: undefined } }));
  const wait = event.wait();
  // As another thread's `set` would, this serves no waiter of this thread.
  Atomics.store(new Int32Array((event.handle as any).buffer), 0, 1);
  expect(event.waiterCount).toBe(1);
  await wait;
});

it('watch refuses on Deno, whose exit event comes too early', () => {
  vi.stubGlobal('Deno', {});
  expect(() => new SharedLock().watch({} as any)).toThrow(/unsafe on Deno/);
  expect(watchWorkers).toThrow(/watchWorkers is unsafe on Deno/);
});

it('close rejects waiters, and is refused while a guard is held', async () => {
  const [lock, event] = [new SharedLock(), new SharedAutoResetEvent()];
  const guard = lock.lockSync();
  expect(() => lock.close()).toThrow(/Release this thread's guards/);
  guard.release();
  lock.close();
  const wait = event.wait();
  event.close();
  await expect(wait).rejects.toThrow(InvalidStateError);
  expect(() => event.set()).toThrow(InvalidStateError);
});

describe('a semaphore', () => {
  it('counts permits under guards towards maxCount', () => {
    const semaphore = new SharedSemaphore(2, { maxCount: 3 });
    const guard = semaphore.tryLock(2);
    semaphore.release();
    expect(() => semaphore.release()).toThrow(/maxCount of 3/);
    expect(() => semaphore.tryWait(4)).toThrow(RangeError);
    guard.release();
    expect([semaphore.tryWait(3), semaphore.tryWait(), semaphore.tryWait(0)]).toEqual([
      true,
      false,
      true,
    ]);
  });

  it('holds 2^31-1 permits, and no more', () => {
    const semaphore = new SharedSemaphore(2 ** 31 - 1);
    semaphore.lockSync({ count: 2 ** 31 - 1 }).release();
    expect(semaphore.currentCount).toBe(2 ** 31 - 1);
    expect(() => semaphore.release()).toThrow(RangeError);
    expect(() => new SharedSemaphore(2 ** 31)).toThrow(/initialCount/);
  });

  it('serves a heavy waiter first, and those behind it when it leaves', async () => {
    const semaphore = new SharedSemaphore(1);
    const controller = new AbortController();
    const heavy = semaphore.wait({ count: 2, signal: controller.signal });
    const light = semaphore.wait();
    expect([semaphore.tryWait(), semaphore.currentCount]).toEqual([false, 1]);
    controller.abort('gone');
    expect(semaphore.currentCount).toBe(0);
    await Promise.all([expect(heavy).rejects.toBe('gone'), light]);
  });
});

it('a downgrade lets readers in and keeps writers out', async () => {
  const lock = new SharedReaderWriterLock();
  const writer = await lock.writerLock();
  const waits = [lock.readerLock(), lock.writerLock()];
  const reader = writer.downgrade();
  expect([writer.isHeld, lock.isWriteLocked, lock.readerCount]).toEqual([false, false, 2]);
  expect(() => writer.downgrade()).toThrow(InvalidStateError);
  reader.release();
  (await waits[0]).release();
  expect([lock.isWriteLocked, lock.readerCount]).toEqual([true, 0]);
});

it('a countdown is final unless it is reusable', () => {
  const once = new SharedCountdownEvent(1);
  expect(() => once.signal(2)).toThrow(RangeError);
  expect(() => once.addCount(2 ** 31 - 1)).toThrow(RangeError);
  once.signal();
  expect(() => once.addCount()).toThrow(InvalidStateError);
  const reusable = new SharedCountdownEvent(0, { reusable: true });
  reusable.signal();
  expect(() => reusable.waitSync({ timeout: 0 })).toThrow(TimeoutError);
  reusable.addCount();
  expect(reusable.isSet).toBe(true);
});

describe('a condition', () => {
  it('needs its lock', async () => {
    const condition = new SharedConditionVariable(new SharedLock());
    await expect(condition.wait()).rejects.toThrow(InvalidStateError);
    expect(() => condition.waitUntilSync(() => true)).toThrow(InvalidStateError);
    expect(() => new SharedConditionVariable({} as any)).toThrow(/a SharedLock/);
  });

  it('holds the lock again when a blocking wait times out, and reports the whole timeout', () => {
    const monitor = new SharedMonitor();
    monitor.withLockSync(() => {
      expect(() => monitor.waitUntilSync(() => false, { timeout: 3 })).toThrow(/after 3 ms/);
      expect(() => monitor.waitSync({ timeout: 0 })).toThrow(TimeoutError);
      expect(() => monitor.waitUntilSync(async () => true)).toThrow(/synchronous/);
      expect(monitor.isEntered).toBe(true);
    });
    expect(monitor.isEntered).toBe(false);
  });

  it.each([false, true])(
    'survives a guard released in its own wait (pulsed: %s)',
    async (pulse) => {
      const monitor = new SharedMonitor();
      const guard = monitor.enterSync();
      const wait = monitor.wait();
      expect(() => monitor.close()).toThrow(InvalidStateError);
      const other = monitor.enterSync();
      if (pulse) monitor.pulse();
      guard.release();
      await expect(wait).rejects.toThrow(/released during its own condition wait/);
      expect([monitor.isEntered, monitor.waiterCount]).toEqual([true, 0]);
      other.release();
      expect(monitor.isEntered).toBe(false);
    },
  );
});

it('a semaphore refuses a guard for more permits than exist, unless it began with none', async () => {
  const semaphore = new SharedSemaphore(2);
  await expect(semaphore.lock({ count: 3 })).rejects.toThrow(/at most the 2 permits.*got 3/);
  expect(() => semaphore.lockSync({ count: 3 })).toThrow(RangeError);
  semaphore.release();
  const guard = semaphore.tryLock(2);
  const waits = [semaphore.lock({ count: 3 })];
  await expect(semaphore.lock({ count: 4 })).rejects.toThrow(/at most the 3 permits/);
  guard.release();
  const empty = new SharedSemaphore(0);
  waits.push(empty.lock({ count: 3 }));
  empty.release(3);
  expect((await Promise.all(waits)).map(({ isHeld }) => isHeld)).toEqual([true, true]);
});
