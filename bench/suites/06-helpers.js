import { fileURLToPath } from 'node:url';
import { heapUsed } from './helpers/heap.js';
import { contestants, together } from './in-thread/tasks.js';

const CALLS = 1000;
const IDS = Array.from({ length: 10_000 }, (_, i) => `user:${i}`);
const ITEMS = 1_000_000;
const CONCURRENCY = 16;
const [PARTICIPANTS, PHASES] = [10, 1000];

const roundTrip = (id, what, value) => {
  const repeat = (call) => {
    const run = () => {
      for (let i = 0; i < CALLS; i++) call(value);
    };
    // The harness's own warm-up would mostly go on starting the thread.
    for (let i = 0; i < 10; i++) run();
    return run;
  };
  return {
    id,
    title: `A blocking call to an async function on another thread, with ${what}`,
    operations: CALLS,
    contestants: {
      async asyncex() {
        const { AsyncContextThread } = await import('@asyncex/context');
        const thread = new AsyncContextThread(new URL('helpers/jobs.js', import.meta.url));
        return { run: repeat((arg) => thread.runSync('echo', [arg])), close: () => thread.join() };
      },
      async synckit() {
        const { createSyncFn } = await import('synckit');
        const worker = fileURLToPath(new URL('helpers/synckit-worker.js', import.meta.url));
        return { run: repeat(createSyncFn(worker)) };
      },
    },
  };
};

/** Each gives `(id, fn) => promise`. */
const keyedLocks = {
  async asyncex() {
    const lock = new (await import('@asyncex/keyed-lock')).AsyncKeyedLock();
    return (id, fn) => lock.withLock(id, fn);
  },
  async 'async-lock'() {
    const lock = new (await import('async-lock')).default();
    return (id, fn) => lock.acquire(id, fn);
  },
};

const work = async () => {};
const lockEach = (withLock, ids, callers) =>
  together(ids.length * callers, (i) => withLock(ids[i % ids.length], work));

const keyedLock = (id, what, operations, use) => ({
  id,
  title: `A keyed lock with 10,000 ids: ${what}`,
  operations,
  contestants: contestants(keyedLocks, Object.keys(keyedLocks), (withLock) => () => use(withLock)),
});

function* numbers(count) {
  for (let i = 0; i < count; i++) yield i;
}

const double = async (n) => n * 2;

/** Each gives `count => async iterable`. */
const maps = {
  async asyncex() {
    const { mapConcurrent } = await import('@asyncex/tasks');
    return (count) => mapConcurrent(numbers(count), double, { concurrency: CONCURRENCY });
  },
  async 'p-map'() {
    const { pMapIterable } = await import('p-map');
    return (count) => pMapIterable(numbers(count), double, { concurrency: CONCURRENCY });
  },
};

async function consume(results, count, onResult) {
  let seen = 0;
  for await (const result of results) {
    if (result !== 2 * seen++) throw new Error(`Result ${seen} is wrong`);
    onResult?.(seen);
  }
  if (seen !== count) throw new Error(`Got ${seen} results of ${count}`);
}

/** Contestants whose figure is what `measure` returns for the maker's product. */
const measuring = (makers, measure) =>
  Object.fromEntries(
    Object.entries(makers).map(([name, make]) => [
      name,
      () => ({ measure: async () => measure(await make()) }),
    ]),
  );

const barrier = (specifier) => async () => {
  const { AsyncBarrier } = await import(specifier);
  const shared = new AsyncBarrier(PARTICIPANTS);
  const participate = async () => {
    for (let phase = 0; phase < PHASES; phase++) await shared.signalAndWait();
  };
  return { run: () => together(PARTICIPANTS, participate) };
};

export default [
  roundTrip('run-sync', 'a number', 1),
  roundTrip('run-sync-object', 'a small object', { path: 'src/index.js', lines: [1, 2, 3] }),
  keyedLock('keyed-lock-steady', '100 tasks work through them', IDS.length, (withLock) =>
    together(100, async (task) => {
      for (let i = task; i < IDS.length; i += 100) await withLock(IDS[i], work);
    }),
  ),
  keyedLock('keyed-lock-burst', 'all are locked at once', IDS.length, (withLock) =>
    lockEach(withLock, IDS, 1),
  ),
  keyedLock(
    'keyed-lock-contended',
    'four callers ask for each at once',
    4 * IDS.length,
    (withLock) => lockEach(withLock, IDS, 4),
  ),
  {
    id: 'keyed-lock-memory',
    compared: [],
    title: 'Memory left by 100,000 ids that were contended and are now idle',
    unit: 'kB',
    rounds: 1,
    contestants: measuring(keyedLocks, async (withLock) => {
      // It ends in a later turn, by when nothing of the calls themselves is left on the stack.
      const use = (count) =>
        lockEach(
          withLock,
          Array.from(numbers(count), (i) => `${count}:${i}`),
          2,
        ).then(() => new Promise(setImmediate));
      await use(10_000);
      const before = heapUsed();
      await use(100_000);
      const grown = heapUsed() - before;
      await use(1);
      return grown / 1000;
    }),
    targets: [{ atMost: 100 }],
  },
  {
    id: 'map-concurrent',
    title: `An ordered map over 1,000,000 items, ${CONCURRENCY} at a time`,
    rounds: 3,
    // One pass is long enough to time by itself.
    contestants: measuring(maps, async (map) => {
      await consume(map(ITEMS / 10), ITEMS / 10);
      const start = performance.now();
      await consume(map(ITEMS), ITEMS);
      return ((performance.now() - start) * 1e6) / ITEMS;
    }),
    targets: [{ atMostTimes: 1.05, than: 'p-map' }],
  },
  {
    id: 'map-concurrent-memory',
    title: 'The most that the heap grows during an ordered map over 1,000,000 items',
    unit: 'kB',
    rounds: 1,
    contestants: measuring(maps, async (map) => {
      await consume(map(ITEMS / 10), ITEMS / 10);
      const before = heapUsed();
      let most = 0;
      await consume(map(ITEMS), ITEMS, (seen) => {
        if (seen % 50_000 === 1) most = Math.max(most, heapUsed() - before);
      });
      return most / 1000;
    }),
    targets: [{ atMost: 100 }],
    compared: [],
  },
  {
    id: 'barrier',
    title: `An arrival at a barrier of ${PARTICIPANTS}`,
    operations: PARTICIPANTS * PHASES,
    contestants: {
      asyncex: barrier('@asyncex/barrier'),
      '@esfx/async-barrier': barrier('@esfx/async-barrier'),
    },
  },
];
