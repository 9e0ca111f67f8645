import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { heapUsed } from './helpers/heap.js';

/** Heap bytes per pending call of `wait`, with its promise. */
function bytesPerWaiter(wait) {
  const promises = new Array(200_000).fill(wait());
  const before = heapUsed();
  for (let i = 0; i < promises.length; i++) promises[i] = wait();
  const bytes = (heapUsed() - before) / promises.length;
  // Used after the measurement, so that the lock is alive during it.
  wait();
  return bytes;
}

const bundleOf = (contents) => () => ({
  async measure() {
    const { build } = await import('esbuild');
    const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
    const options = { stdin, bundle: true, minify: true, format: 'esm', write: false };
    const [bundle] = (await build(options)).outputFiles;
    return gzipSync(bundle.contents, { level: 9 }).length;
  },
});

export default [
  {
    id: 'memory-waiter',
    title: 'Memory per waiter, its promise included',
    unit: 'bytes',
    rounds: 1,
    contestants: {
      async asyncex() {
        const { AsyncLock } = await import('@asyncex/lock');
        const lock = new AsyncLock();
        return { measure: () => bytesPerWaiter(() => lock.lock()) };
      },
      async 'async-mutex'() {
        const { Mutex } = await import('async-mutex');
        const mutex = new Mutex();
        return { measure: () => bytesPerWaiter(() => mutex.acquire()) };
      },
      async '@henrygd/semaphore'() {
        const { getSemaphore } = await import('@henrygd/semaphore');
        return { measure: () => bytesPerWaiter(getSemaphore('key', 1).acquire) };
      },
    },
    targets: [{ atMost: 340 }],
  },
  {
    id: 'memory-left',
    title: 'Memory left afterwards',
    unit: 'kB',
    rounds: 1,
    contestants: {
      async 'A queue drained of 1,000,000 items'() {
        const { AsyncProducerConsumerQueue } = await import('@asyncex/producer-consumer-queue');
        const queue = new AsyncProducerConsumerQueue();
        return leftBy(1e6, (count) => {
          for (let i = 0; i < count; i++) queue.tryEnqueue(i);
          while (queue.tryDequeue());
        });
      },
      async 'A signal after 100,000 contended waits'() {
        const { AsyncLock } = await import('@asyncex/lock');
        const lock = new AsyncLock();
        const { signal } = new AbortController();
        return leftBy(100_000, async (count) => {
          let guard = lock.tryLock();
          for (let i = 0; i < count; i++) {
            const next = lock.lock({ signal });
            guard.release();
            guard = await next;
          }
          guard.release();
        });
      },
    },
    targets: [
      { of: 'A queue drained of 1,000,000 items', atMost: 100 },
      { of: 'A signal after 100,000 contended waits', atMost: 100 },
    ],
  },
  {
    id: 'bundle-size',
    title: 'A lock, bundled by esbuild, minified and gzipped',
    unit: 'bytes',
    rounds: 1,
    contestants: {
      asyncex: bundleOf("export { AsyncLock } from '@asyncex/lock'"),
      'async-mutex': bundleOf("export { Mutex } from 'async-mutex'"),
      '@esfx/async-mutex': bundleOf("export { AsyncMutex } from '@esfx/async-mutex'"),
    },
    targets: [{ atMost: 2500 }],
  },
];

/** The kB by which `use(count)` grows the heap, once a smaller call has had its code compiled. */
function leftBy(count, use) {
  return {
    async measure() {
      await use(count / 10);
      const before = heapUsed();
      await use(count);
      const grown = heapUsed() - before;
      await use(1);
      return grown / 1000;
    },
  };
}
