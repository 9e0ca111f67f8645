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

/** Heap bytes per object that `make` returns, given the exports of `specifier`. */
const bytesOf = (specifier, make) => async () => {
  const exported = await import(specifier);
  return {
    async measure() {
      const objects = new Array(100_000).fill(make(exported));
      const before = heapUsed();
      for (let i = 0; i < objects.length; i++) objects[i] = make(exported);
      // Promises that have yet to settle are not the objects' own.
      await new Promise(setImmediate);
      return (heapUsed() - before) / objects.length;
    },
  };
};

function onceContended({ AsyncLock }) {
  const lock = new AsyncLock();
  lock.tryLock();
  lock.lock().catch(() => {});
  lock.cancelWaiters('done');
  return lock;
}

const IDLE = {
  AsyncLock: ['@asyncex/lock', (m) => new m.AsyncLock()],
  AsyncSemaphore: ['@asyncex/semaphore', (m) => new m.AsyncSemaphore(1)],
  AsyncManualResetEvent: ['@asyncex/manual-reset-event', (m) => new m.AsyncManualResetEvent()],
  AsyncAutoResetEvent: ['@asyncex/auto-reset-event', (m) => new m.AsyncAutoResetEvent()],
  AsyncCountdownEvent: ['@asyncex/countdown-event', (m) => new m.AsyncCountdownEvent(1)],
  AsyncProducerConsumerQueue: [
    '@asyncex/producer-consumer-queue',
    (m) => new m.AsyncProducerConsumerQueue(),
  ],
};

const bundleOf = (contents) => () => ({
  async measure() {
    const { build } = await import('esbuild');
    const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
    const options = { stdin, bundle: true, minify: true, format: 'esm', write: false };
    // Without this, the checkout's tsconfig.json would lead esbuild to the source and not the build.
    options.tsconfigRaw = {};
    const [bundle] = (await build(options)).outputFiles;
    return gzipSync(bundle.contents, { level: 9 }).length;
  },
});

export default [
  {
    id: 'memory-idle',
    summary: { title: 'Memory of an idle lock', peers: ['async-mutex', 'p-mutex'] },
    title: 'Memory of a primitive that nobody waits for',
    unit: 'bytes',
    rounds: 1,
    contestants: {
      ...Object.fromEntries(Object.entries(IDLE).map(([name, how]) => [name, bytesOf(...how)])),
      'AsyncLock with a name': bytesOf('@asyncex/lock', (m) => new m.AsyncLock({ name: 'a' })),
      'AsyncLock that has had a waiter': bytesOf('@asyncex/lock', onceContended),
      'async-mutex': bytesOf('async-mutex', (m) => new m.Mutex()),
      'p-mutex': bytesOf('p-mutex', (m) => new m.default()),
    },
    compared: Object.keys(IDLE),
  },
  {
    id: 'memory-waiter',
    title: 'Memory per waiter, including its promise',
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
    targets: [{ atMost: 320 }],
  },
  {
    id: 'memory-left',
    title: 'Memory that is still in use after the work has ended',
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
    compared: [],
  },
  {
    id: 'bundle-size',
    summary: { title: 'A lock, bundled and gzipped', peers: ['async-mutex'] },
    title: 'A lock, bundled by esbuild, minified and gzipped',
    unit: 'bytes',
    rounds: 1,
    contestants: {
      asyncex: bundleOf("export { AsyncLock } from '@asyncex/lock'"),
      'async-mutex': bundleOf("export { Mutex } from 'async-mutex'"),
      '@esfx/async-mutex': bundleOf("export { AsyncMutex } from '@esfx/async-mutex'"),
    },
    allowance: 1,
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
