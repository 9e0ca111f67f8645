// What failing calls cost a Redis queue that has the default settings.
import { setTimeout as sleep } from 'node:timers/promises';
import { host, startServer } from '../../test/redis/support/server.js';

const OUTAGE_MS = 30_000;

function fail() {
  throw new Error('The call failed');
}

/**
 * A contestant whose `measure` is given a completed queue of `count` items. `consume(fn, concurrency)`
 * runs a consumer on a client of its own, and `percentFailed()` tells how many items were set aside.
 */
const onQueueOf = (count, measure, options) => async () => {
  const [{ RedisProducerConsumerQueue }, { Redis }, server] = await Promise.all([
    import('@asyncex/redis'),
    import('ioredis'),
    startServer(),
  ]);
  const open = () => {
    const client = new Redis({ host, port: server.port }).on('error', () => {});
    return new RedisProducerConsumerQueue(client, 'bench', options);
  };
  const queue = open();
  await Promise.all(Array.from({ length: count }, (_, item) => queue.enqueue(item)));
  await queue.completeAdding();
  const tools = {
    consume: (fn, concurrency) => open().process(fn, { concurrency, onError() {} }),
    percentFailed: async () => (100 * (await queue.status()).failedCount) / count,
  };
  return { measure: () => measure(tools), close: server.stop };
};

/** Resolves with the ms from the end of the outage to the first call that succeeds. */
async function goThroughOutage({ consume }) {
  const start = performance.now();
  let endedAt, resumedAt;
  await consume(() => {
    if (endedAt) return void (resumedAt ??= performance.now());
    // The outage ends at the worst moment, which is just as a whole batch of calls has failed.
    if (performance.now() - start >= OUTAGE_MS) setImmediate(() => (endedAt ??= performance.now()));
    fail();
  }, 8);
  return resumedAt - endedAt;
}

const withBrokenConsumer = (concurrency) =>
  onQueueOf(600, async ({ consume, percentFailed }) => {
    const work = () => sleep(10);
    await Promise.all([fail, work, work, work].map((fn) => consume(fn, concurrency)));
    return percentFailed();
  });

const withEveryTenthFailing = (concurrency, options) =>
  onQueueOf(
    1000,
    async ({ consume, percentFailed }) => {
      const start = performance.now();
      await consume((item) => item % 10 === 9 && fail(), concurrency);
      const ms = performance.now() - start;
      if ((await percentFailed()) !== 10) throw new Error('The wrong items have failed');
      return ms;
    },
    options,
  );

/** A contestant for each of three concurrencies, all with the same target. */
function atEachConcurrency(contestant, atMost) {
  const entries = [8, 1, 64].map((count) => [`concurrency ${count}`, contestant(count)]);
  return {
    contestants: Object.fromEntries(entries),
    targets: entries.map(([of]) => ({ of, atMost })),
  };
}

export default [
  {
    id: 'redis-queue-outage',
    title: 'Redis queue: share of 5,000 items that fail for good when every call fails for 30 s',
    unit: '%',
    rounds: 1,
    contestants: {
      asyncex: onQueueOf(5000, (tools) => goThroughOutage(tools).then(tools.percentFailed)),
    },
    targets: [{ atMost: 1 }],
  },
  {
    id: 'redis-queue-recovery',
    title: 'Redis queue: time from the end of that outage until work resumes, at worst',
    unit: 'ms',
    rounds: 1,
    contestants: { asyncex: onQueueOf(5000, goThroughOutage) },
    targets: [{ atMost: 2000 }],
    compared: [],
  },
  {
    id: 'redis-queue-broken-consumer',
    title: 'Redis queue: share of 600 items that fail for good when one consumer of four is broken',
    unit: '%',
    rounds: 3,
    ...atEachConcurrency(withBrokenConsumer, 2),
  },
  {
    id: 'redis-queue-bad-items',
    title: 'Redis queue: time for 1,000 items, of which every tenth always fails',
    unit: 'ms',
    rounds: 3,
    // The two delays of an item take 3 s. With a concurrency of 1, each bad item would cost that.
    contestants: {
      'concurrency 8': withEveryTenthFailing(8),
      'concurrency 64': withEveryTenthFailing(64),
      'concurrency 1, retryDelay 0': withEveryTenthFailing(1, { retryDelay: 0 }),
    },
    targets: [
      { of: 'concurrency 8', atMost: 5000 },
      { of: 'concurrency 64', atMost: 5000 },
      { of: 'concurrency 1, retryDelay 0', atMost: 2000 },
    ],
    compared: [],
  },
];
