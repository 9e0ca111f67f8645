import { setMaxListeners } from 'node:events';
import { abortableLocks, timedLocks } from './in-thread/cancellable.js';
import { callbackLocks, locks, newLocks, semaphores } from './in-thread/locks.js';
import { contestants, together } from './in-thread/tasks.js';

const guardless = ['await-lock', 'async-sema', '@henrygd/semaphore'];
const peers = ['async-mutex', '@esfx/async-mutex', ...guardless];
const work = Promise.resolve();

/** The time per waiter when `count` queue at once, on one long-lived lock. */
const crowdOf = (count) => async () => {
  const task = await locks.asyncex();
  return {
    async measure() {
      await together(50_000, () => task(1));
      const start = performance.now();
      for (let done = 0; done < 1e6; done += count) await together(count, () => task(1));
      return performance.now() - start;
    },
  };
};

const semaphoreOf = (permits) => async () => {
  const task = await semaphores.asyncex(permits);
  return { run: () => task(10_000) };
};

/** 5,000 calls that share a signal, which never aborts. */
function onOneSignal(call) {
  const { signal } = new AbortController();
  // p-queue would warn of a leak.
  setMaxListeners(0, signal);
  return { run: () => together(5000, () => call(async () => {}, { signal })) };
}

const hundredTasks = (task) => () => together(100, () => task(100));

export default [
  {
    id: 'lock-new',
    title: 'Make a lock and use it once',
    operations: 10_000,
    contestants: contestants(newLocks, Object.keys(newLocks), (useNew) => async () => {
      // Kept for a while, as a lock that belongs to an object is, so that it has to be allocated.
      const kept = new Array(64);
      for (let i = 0; i < 10_000; i++) await useNew(kept, i & 63);
    }),
  },
  {
    id: 'lock-uncontended',
    summary: { title: 'Lock and release, uncontended', peers: ['async-mutex', 'await-lock'] },
    title: '`lock()` and release, uncontended',
    chart: 'Lock and release, uncontended',
    operations: 10_000,
    contestants: contestants(
      locks,
      ['asyncex', ...peers, 'bare await'],
      (task) => () => task(10_000),
    ),
  },
  {
    id: 'lock-contended',
    summary: { title: 'Lock and release, 100 tasks', peers: ['async-mutex', '@henrygd/semaphore'] },
    title: '`lock()` and release, 100 tasks',
    chart: 'Lock and release, 100 tasks',
    operations: 10_000,
    contestants: contestants(locks, ['asyncex', ...peers], hundredTasks),
  },
  {
    id: 'lock-crowd',
    title: '50,000 waiters at once',
    operations: 50_000,
    rounds: 3,
    contestants: contestants(
      locks,
      ['asyncex', ...peers],
      (task) => () => together(50_000, () => task(1)),
    ),
  },
  {
    id: 'lock-scaling',
    title: 'Cost per waiter as the queue grows',
    unit: 'ns',
    rounds: 3,
    contestants: {
      '50,000 waiters': crowdOf(50_000),
      '250,000 waiters': crowdOf(250_000),
      '1,000,000 waiters': crowdOf(1e6),
    },
    // Twenty times the waiters. A cost that grew with the queue would be twenty times the figure.
    targets: [{ of: '1,000,000 waiters', atMostTimes: 2, than: '50,000 waiters' }],
  },
  {
    id: 'semaphore-contended',
    title: 'Semaphore(10) `wait` and `release`, 1,000 tasks',
    operations: 20_000,
    contestants: contestants(
      semaphores,
      Object.keys(semaphores),
      (task) => () => together(1000, () => task(20, work)),
    ),
  },
  {
    id: 'semaphore-size',
    title: 'Semaphore `wait` and `release`, by number of permits',
    operations: 10_000,
    contestants: { '2 permits': semaphoreOf(2), '2^31-1 permits': semaphoreOf(2 ** 31 - 1) },
    targets: [{ of: '2^31-1 permits', atMostTimes: 1.2, than: '2 permits' }],
  },
  {
    id: 'with-lock',
    summary: {
      title: 'A callback under a lock, 100 tasks',
      peers: ['async-mutex', 'p-limit', 'p-mutex'],
    },
    title: '`withLock`, 100 tasks',
    chart: 'A callback under a lock, 100 tasks',
    operations: 10_000,
    contestants: contestants(callbackLocks, Object.keys(callbackLocks), (withLock) => {
      const fn = async () => {};
      return () =>
        together(100, async () => {
          for (let i = 0; i < 100; i++) await withLock(fn);
        });
    }),
    targets: [{ atMostTimes: 1.05, than: 'p-mutex' }],
  },
  {
    id: 'lock-timeout',
    summary: { title: '100 tasks, each wait with a timeout', peers: ['async-mutex', 'async-lock'] },
    title: '100 tasks whose waits each have a timeout',
    operations: 10_000,
    contestants: contestants(timedLocks, Object.keys(timedLocks), hundredTasks),
  },
  {
    id: 'lock-signal',
    title: '100 tasks whose waits each create and use their own signal',
    operations: 10_000,
    rounds: 3,
    contestants: contestants(abortableLocks, Object.keys(abortableLocks), hundredTasks),
  },
  {
    id: 'one-signal',
    title: '5,000 waiters on one signal',
    operations: 5000,
    contestants: {
      async asyncex() {
        const { AsyncLock } = await import('@asyncex/lock');
        const lock = new AsyncLock();
        return onOneSignal((fn, options) => lock.withLock(fn, options));
      },
      async 'p-queue'() {
        const { default: PQueue } = await import('p-queue');
        const queue = new PQueue({ concurrency: 1 });
        return onOneSignal((fn, options) => queue.add(fn, options));
      },
    },
  },
];
