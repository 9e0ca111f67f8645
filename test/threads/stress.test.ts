// More workers than cores, mixing blocking and async waits and timeouts, terminated at random moments.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  SharedLock,
  SharedMonitor,
  SharedProducerConsumerQueue,
  SharedReaderWriterLock,
  SharedSemaphore,
} from '@asyncex/threads';
import { availableParallelism } from 'node:os';
import { expect, it } from 'vitest';
import { sharedWords, startThread, stateOf, until } from './support/threads.js';

const THREADS = Math.min(availableParallelism() + 2, 12);
const KILLS = Number(process.env.STRESS_KILLS ?? 4);
// One more than are ever alive, so a slot that is not reclaimed soon fails the test.
const options = { maxThreads: THREADS + 1 };

/** Repeats `step` on every worker, and replaces one after another. `step` gets `call(it, method)`. */
async function stress(shared, step) {
  const control = sharedWords(1 + THREADS);
  async function repeat(scope, source, index, life) {
    const step = (0, eval)(`(${source})`);
    const call = (it, method, ...args) => {
      const timeout = [0, 0.05, 1, 3, 50][Math.floor(Math.random() * 5)];
      const options = { ...args.pop(), timeout };
      return it[Math.random() < 0.5 ? method : `${method}Sync`](...args, options);
    };
    while (!Atomics.load(scope.control, 0)) {
      try {
        await step(scope, call, life);
        Atomics.add(scope.control, 1 + index, 1);
      } catch (error) {
        if (error.code !== 'ERR_ASYNCEX_TIMEOUT') throw error;
      }
    }
  }
  let failure;
  let lives = 0;
  function start(index) {
    const thread = startThread({ ...shared, control });
    Atomics.store(control, 1 + index, 0);
    const done = thread.run(repeat, String(step), index, lives++);
    return { ...thread, done: done.catch((error) => (failure ??= error)) };
  }
  const threads = Array.from({ length: THREADS }, (_, index) => start(index));
  // Every worker must get its turns, whoever died before it.
  const untilAllProgress = () =>
    until(() => failure || control.subarray(1).every((steps) => steps >= 20));
  for (let kill = 0; kill < KILLS && !failure; kill++) {
    await untilAllProgress();
    await sleep(Math.random() * 5);
    const index = Math.floor(Math.random() * THREADS);
    await threads[index].terminate();
    threads[index] = start(index);
  }
  await untilAllProgress();
  Atomics.store(control, 0, 1);
  await Promise.all(threads.map(({ done }) => done));
  if (failure) throw failure;
  for (const primitive of Object.values<any>(shared).filter((it) => it.handle)) {
    expect(stateOf(primitive)).toMatchObject({ holderThreads: [], waitingThreads: [] });
  }
}

it('a lock and its condition keep a half-written pair from all but a guard that is told', async () => {
  const [monitor, pair] = [new SharedMonitor(options), sharedWords(2)];
  await stress({ monitor, pair }, async ({ monitor, pair }, call) => {
    const guard = await call(monitor, 'enter', {});
    const update = () => {
      if (guard.wasAbandoned) pair[1] = pair[0];
      const value = ++pair[0];
      for (let i = 0; i < 300; i++) Atomics.load(pair, 0);
      if (++pair[1] !== value || pair[0] !== value) throw new Error('Two threads were inside');
    };
    try {
      update();
      monitor.pulse();
      if (Math.random() < 0.2) await (async () => call(monitor, 'wait', {}))().finally(update);
    } finally {
      guard.release();
    }
  });
  expect(pair[0]).toBeGreaterThan(20 * THREADS);
});

it('a lock serves tasks on one thread that mix async waits with other blocking calls', async () => {
  const shared = { lock: new SharedLock(options), other: new SharedLock(options) };
  const inside = sharedWords(1);
  await stress({ ...shared, inside }, async ({ lock, other, inside }, call, life) => {
    const task = () =>
      lock.withLock(async (guard) => {
        if (!guard.wasAbandoned && inside[0] !== 0) throw new Error('Two tasks were inside');
        inside[0] = life + 1;
        await null;
        inside[0] = 0;
      });
    const tasks = Promise.all([task(), task(), task()]);
    const useOther = async () => {
      const guard = await call(other, 'lock', {});
      void guard.wasAbandoned;
      guard.release();
    };
    await useOther().finally(() => tasks);
  });
});

it('a semaphore loses no permit and makes none', async () => {
  const semaphore = new SharedSemaphore(5, { ...options, maxCount: 5 });
  await stress({ semaphore }, async ({ semaphore }, call) => {
    const count = 1 + Math.floor(Math.random() * 5);
    const guard = await call(semaphore, 'lock', { count });
    if (semaphore.currentCount > 5 - count) throw new Error('There are too many permits');
    guard.release();
  });
  expect(semaphore.currentCount).toBe(5);
});

it('a reader-writer lock never shows a reader a write in progress', async () => {
  const [lock, isWriting] = [new SharedReaderWriterLock(options), sharedWords(1)];
  await stress({ lock, isWriting }, async ({ lock, isWriting }, call) => {
    const isWriter = Math.random() < 0.3;
    let guard = await call(lock, isWriter ? 'writerLock' : 'readerLock', {});
    const check = () => {
      if (!guard.wasAbandoned && Atomics.load(isWriting, 0)) throw new Error('A writer is inside');
    };
    check();
    if (isWriter) {
      for (let i = 100; i >= 0; i--) Atomics.store(isWriting, 0, i);
      if (Math.random() < 0.5) guard = guard.downgrade();
    }
    check();
    guard.release();
  });
  expect(stateOf(lock)).toMatchObject({ readerCount: 0, isWriteLocked: false });
});

it('a queue delivers whole items, in order and once, and a death costs one at most', async () => {
  const queue = new SharedProducerConsumerQueue({ ...options, maxCount: 3, maxItemBytes: 256 });
  // For each worker's life: how many it has sent, and how many of those have arrived.
  const [sent, arrived] = [sharedWords(THREADS + KILLS), sharedWords(THREADS + KILLS)];
  await stress({ queue, sent, arrived }, async (scope, call, life) => {
    const { queue, sent, arrived } = scope;
    if (Math.random() < 0.5) {
      const item = new Int32Array(64).fill(sent[life] + 1).fill(life, 0, 1);
      await call(queue, 'enqueue', new Uint8Array(item.buffer), {});
      return sent[life]++;
    }
    const [from, number, ...copies] = new Int32Array((await call(queue, 'dequeue', {})).buffer);
    if (copies.some((copy) => copy !== number)) throw new Error('An item was torn');
    if (number <= (scope.last ??= [])[from]) throw new Error('Items came out of order');
    scope.last[from] = number;
    Atomics.add(arrived, from, 1);
  });
  const sum = (words) => words.reduce((a, b) => a + b);
  expect(Math.abs(sum(sent) - sum(arrived) - queue.count)).toBeLessThanOrEqual(KILLS);
});

it('a queue delivers 0 to 9,999 exactly once to consumers with 1 ms timeouts', async () => {
  const queue = new SharedProducerConsumerQueue({ maxCount: 8, maxItemBytes: 4 });
  const consumers = ['dequeue', 'dequeueSync', 'dequeue'].map((method) =>
    startThread({ queue }).run(async ({ queue }, method) => {
      for (const numbers = []; ;) {
        try {
          numbers.push(new Int32Array((await queue[method]({ timeout: 1 })).buffer)[0]);
        } catch (error) {
          if (error.code === 'ERR_ASYNCEX_QUEUE_COMPLETED') return numbers;
          if (error.code !== 'ERR_ASYNCEX_TIMEOUT') throw error;
        }
      }
    }, method),
  );
  const producers = ['enqueue', 'enqueueSync'].map((method, first) =>
    startThread({ queue }).run(
      async ({ queue }, method, first) => {
        for (let i = first; i < 10_000; i += 2) {
          await queue[method](new Uint8Array(Int32Array.of(i).buffer));
        }
      },
      method,
      first,
    ),
  );
  await Promise.all(producers);
  queue.completeAdding();
  const numbers = (await Promise.all(consumers)).flat().sort((a, b) => a - b);
  expect(numbers).toEqual(Array.from({ length: 10_000 }, (_, i) => i));
});
