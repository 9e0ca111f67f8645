import { heapUsed } from './helpers/heap.js';
import { contestants } from './in-thread/tasks.js';

const ITEMS = 10_000;
const CONCURRENCY = 10;

/** Each gives a function that starts a pool for `work`, and returns its `add` and `finish`. */
const pools = {
  async asyncex() {
    const { AsyncProducerConsumerQueue } = await import('@asyncex/producer-consumer-queue');
    return (work) => {
      const queue = new AsyncProducerConsumerQueue();
      const done = queue.process(work, { concurrency: CONCURRENCY });
      return { add: (item) => queue.enqueue(item), finish: () => (queue.completeAdding(), done) };
    };
  },
  async fastq() {
    const { default: fastq } = await import('fastq');
    return (work) => {
      const queue = fastq.promise(work, CONCURRENCY);
      return { add: (item) => queue.push(item), finish: () => queue.drained() };
    };
  },
  async 'fastq, with callbacks'() {
    const { default: fastq } = await import('fastq');
    return (work) => {
      const queue = fastq((item, done) => work(item).then(() => done(null), done), CONCURRENCY);
      const finish = () => queue.idle() || new Promise((resolve) => (queue.drain = resolve));
      return { add: (item) => queue.push(item), finish };
    };
  },
};

const pooling = (id, title, feed) => ({
  id,
  title: `A pool of ${CONCURRENCY} workers, ${title}`,
  operations: ITEMS,
  rounds: 3,
  compared: [],
  targets: [{ atMostTimes: 1, than: 'fastq' }],
  contestants: contestants(pools, Object.keys(pools), (start) => async () => {
    let count = 0;
    const { add, finish } = start(async () => void count++);
    await feed(add);
    await finish();
    if (count !== ITEMS) throw new Error(`${count} of ${ITEMS} items were done`);
  }),
});

/**
 * The kB by which the heap grows between a running pool's 100,000th item and five million later.
 */
async function kilobytesOfGrowth() {
  const { AsyncProducerConsumerQueue } = await import('@asyncex/producer-consumer-queue');
  const queue = new AsyncProducerConsumerQueue({ maxCount: 1000 });
  const { signal } = new AbortController();
  const done = queue.process(async () => {}, { concurrency: CONCURRENCY, signal });
  const usedAfter = async (count) => {
    for (let i = 0; i < count; i++) await queue.enqueue({ i });
    await queue.waitUntilEmpty();
    return heapUsed();
  };
  const before = await usedAfter(100_000);
  const grown = (await usedAfter(5_000_000)) - before;
  queue.completeAdding();
  await done;
  return grown / 1000;
}

export default [
  pooling('pool-backlog', 'with all the items added at once', (add) => {
    for (let i = 0; i < ITEMS; i++) add(i);
  }),
  pooling('pool-trickle', 'each item added when the workers have nothing to do', async (add) => {
    for (let i = 0; i < ITEMS; i++) {
      add(i);
      for (let turn = 0; turn < 5; turn++) await undefined;
    }
  }),
  {
    id: 'pool-heap',
    title: 'A pool of workers: growth of the heap over five million items',
    unit: 'kB',
    rounds: 1,
    compared: [],
    targets: [{ atMost: 500 }],
    contestants: { asyncex: () => ({ measure: kilobytesOfGrowth }) },
  },
];
