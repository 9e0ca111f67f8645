// Faults that users of similar libraries have met. Those across threads are in threads/ and context/.
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { fileURLToPath } from 'node:url';
import { AsyncConditionVariable } from '@asyncex/condition-variable';
import { AsyncLock, TimeoutError } from '@asyncex/lock';
import { AsyncMonitor } from '@asyncex/monitor';
import { AsyncProducerConsumerQueue, QueueCompletedError } from '@asyncex/producer-consumer-queue';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { build } from 'esbuild';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { collectGarbage, flush, track } from './support/async.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const policies = ['fifo', 'writer-first'] as const;

afterEach(() => vi.useRealTimers());

it.each(policies)('stuck behind a waiter that left (%s)', async (policy) => {
  const lock = new AsyncReaderWriterLock({ policy });
  const controller = new AbortController();
  using first = await lock.readerLock();
  const writer = track(lock.writerLock({ signal: controller.signal }));
  const second = lock.readerLock();
  expect(lock.readerCount).toBe(1);
  controller.abort();
  expect(lock.readerCount).toBe(2);
  expect([first.isHeld, (await second).isHeld, writer.status]).toEqual([true, true, 'rejected']);
});

describe('grant races abort', () => {
  function race() {
    const lock = new AsyncLock();
    const controller = new AbortController();
    const holder = lock.tryLock();
    return { holder, controller, waiter: lock.lock(controller), next: track(lock.lock()) };
  }

  it('release, then abort: the waiter gets a working guard', async () => {
    const { holder, controller, waiter, next } = race();
    holder.release();
    controller.abort();
    const guard = await waiter;
    await flush();
    expect([guard.isHeld, next.status]).toEqual([true, 'pending']);
    guard.release();
    await flush();
    expect(next.status).toBe('granted');
  });

  it('abort, then release: the next waiter gets the lock', async () => {
    const { holder, controller, waiter, next } = race();
    controller.abort('gone');
    holder.release();
    await expect(waiter).rejects.toBe('gone');
    await flush();
    expect(next.value.isHeld).toBe(true);
  });
});

it.each([
  ['notify, then abort', ['granted', 'pending']],
  ['abort, then notify', ['rejected', 'granted']],
])('lost notification: %s', async (order, expected) => {
  const lock = new AsyncLock();
  const condition = new AsyncConditionVariable(lock);
  const controller = new AbortController();
  const waits = [{ signal: controller.signal }, {}].map((options) =>
    track(lock.withLock(() => condition.wait(options))),
  );
  await flush();
  const steps = [() => condition.notify(), () => controller.abort()];
  for (const step of order.startsWith('notify') ? steps : steps.reverse()) step();
  await flush();
  expect(waits.map(({ status }) => status)).toEqual(expected);
});

it('wait ends without its lock', async () => {
  const monitor = new AsyncMonitor();
  const controller = new AbortController();
  const a = await monitor.enter();
  const wait = track(monitor.wait({ signal: controller.signal }));
  const b = await monitor.enter();
  controller.abort('gone');
  await flush();
  expect(wait.status).toBe('pending');
  b.release();
  await wait.settled;
  expect([wait.reason, a.isHeld, monitor.isEntered]).toEqual(['gone', true, true]);
  a.release();
  expect(monitor.isEntered).toBe(false);
});

it('lost item', async () => {
  vi.useFakeTimers();
  const queue = new AsyncProducerConsumerQueue({ maxCount: 4 });
  const received = [];
  let timeouts = 0;
  const consumers = range(5).map(async () => {
    for (;;) {
      try {
        received.push(await queue.dequeue({ timeout: 1 }));
      } catch (error) {
        if (error instanceof QueueCompletedError) return;
        if (!(error instanceof TimeoutError)) throw error;
        timeouts++;
      }
    }
  });
  for (const item of range(10_000)) {
    // Timers fire just before some items and just after others, in the same tick.
    if (item % 7 === 0) vi.advanceTimersByTime(1);
    const added = queue.enqueue(item);
    if (item % 5 === 0) vi.advanceTimersByTime(1);
    await added;
  }
  queue.completeAdding();
  await Promise.all(consumers);
  expect(timeouts).toBeGreaterThan(1000);
  expect(received.sort((a, b) => a - b)).toEqual(range(10_000));
});

it('out of order', async () => {
  const queue = new AsyncProducerConsumerQueue({ maxCount: 1 });
  const dequeues = range(100).map(() => queue.dequeue());
  await Promise.all(range(100).map((item) => queue.enqueue(item)));
  expect(await Promise.all(dequeues)).toEqual(range(100));
});

it('stale state', async () => {
  const lock = new AsyncLock();
  const guard = await lock.lock();
  const waits = [lock.lock({ timeout: 1 }), lock.lock({ timeout: 2 })];
  await Promise.all(waits.map((wait) => expect(wait).rejects.toThrow(TimeoutError)));
  guard.release();
  expect([lock.isLocked, lock.waiterCount]).toEqual([false, 0]);
});

it.each([new AsyncLock(), new AsyncSemaphore(1)])('extra permit (%#)', async (lock) => {
  const a = await lock.lock();
  const [b, c] = [lock.lock(), track(lock.lock())];
  a.release();
  const guard = await b;
  a.release();
  await flush();
  expect([guard.isHeld, c.status, lock.waiterCount]).toEqual([true, 'pending', 1]);
});

it('starved heavy waiter', async () => {
  const semaphore = new AsyncSemaphore(10);
  const held = range(3).map(() => semaphore.tryLock());
  const order = [];
  const calls = [semaphore.withLock(() => order.push('heavy'), { count: 10 })];
  for (const guard of held) {
    calls.push(semaphore.withLock(() => order.push('light')));
    expect(semaphore.tryWait()).toBe(false);
    await flush();
    guard.release();
  }
  await Promise.all(calls);
  expect(order).toEqual(['heavy', 'light', 'light', 'light']);
});

// The heap's size is measured in bench/.
it('leftover listeners', async () => {
  const lock = new AsyncLock();
  const { signal } = new AbortController();
  const samples = [];
  await Promise.all(
    range(100).map(async () => {
      for (const i of range(1000)) {
        const wait = lock.lock({ signal });
        if (i % 100 === 0) samples.push(new WeakRef(wait));
        (await wait).release();
      }
    }),
  );
  await collectGarbage();
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  expect(samples.filter((sample) => sample.deref())).toEqual([]);
});

describe('recursion', () => {
  async function expectAllAborted(wait) {
    const controller = new AbortController();
    const waits = range(100_000).map((i) => wait(controller, i).catch((reason) => reason));
    controller.abort('gone');
    expect(new Set(await Promise.all(waits))).toEqual(new Set(['gone']));
  }

  it('a lock', async () => {
    const lock = new AsyncLock();
    const guard = lock.tryLock();
    await expectAllAborted(({ signal }) => lock.lock({ signal }));
    guard.release();
    expect(await lock.withLock(() => 'works')).toBe('works');
  });

  it.each(policies)('readers that the first leaver would let in (%s)', async (policy) => {
    const lock = new AsyncReaderWriterLock({ policy });
    const guard = lock.tryReaderLock();
    await expectAllAborted(({ signal }, i) =>
      lock[i % 3 ? 'readerLock' : 'writerLock']({ signal }),
    );
    guard.release();
    expect(await lock.withWriterLock(() => 'works')).toBe('works');
  });
});

// The time is measured in bench/. A cost per permit would keep this from ever finishing.
it.each([2, 2 ** 31 - 1, Number.MAX_SAFE_INTEGER])('cost tied to a count of %d', async (count) => {
  const semaphore = new AsyncSemaphore(count);
  await Promise.all(range(1000).map(() => semaphore.withLock(() => {}, { count })));
  expect(semaphore.currentCount).toBe(count);
});

it('wrong context', async () => {
  const lock = new AsyncLock();
  const storage = new AsyncLocalStorage();
  const calls = range(100).map((id) =>
    storage.run(id, () => lock.withLock(() => storage.getStore())),
  );
  expect(await Promise.all(calls)).toEqual(range(100));
});

it('falsy items', async () => {
  const items = [0, '', false, null, undefined, NaN];
  const queue = new AsyncProducerConsumerQueue({ maxCount: 2 });
  const producing = Promise.all([...items, ...items].map((item) => queue.enqueue(item)));
  void producing.then(() => queue.completeAdding());
  const received = [];
  while (received.length < items.length) received.push(await queue.dequeue());
  for await (const item of queue) received.push(item);
  expect(received).toEqual([...items, ...items]);
});

it.each([
  'asyncex',
  'asyncex/threads',
  ...`core lock semaphore manual-reset-event auto-reset-event countdown-event condition-variable monitor
    reader-writer-lock lazy producer-consumer-queue keyed-lock barrier tasks threads`
    .split(/\s+/)
    .map((name) => `@asyncex/${name}`),
])('broken bundles: %s', async (name) => {
  for (const platform of ['browser', 'neutral'] as const) {
    const { metafile, warnings } = await build({
      stdin: {
        contents: `export * from '${name}'`,
        resolveDir: fileURLToPath(new URL('.', import.meta.url)),
      },
      // Resolve to the built packages, as a user's bundler would, not through this checkout's paths.
      tsconfigRaw: {},
      platform,
      bundle: true,
      format: 'esm',
      metafile: true,
      write: false,
    });
    expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([]);
    expect(warnings).toEqual([]);
  }
});
