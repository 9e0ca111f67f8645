// A Redis rate limiter with more calls than it allows, and with a long log or line.
import { setTimeout as sleep } from 'node:timers/promises';
import { startSlowProxy } from '../../test/redis/support/proxy.js';
import { host, startServer } from '../../test/redis/support/server.js';

const KEY = 'asyncex:v1:{d1}:rate:shared';

/** A contestant with a server of its own. `measure` can open limiters, `delay` ms away each way. */
const onServer = (measure) => async () => {
  const [{ RedisRateLimiter }, { Redis }, server] = await Promise.all([
    import('@asyncex/redis'),
    import('ioredis'),
    startServer('--slowlog-log-slower-than', '100', '--slowlog-max-len', '10000'),
  ]);
  const connect = (port) => new Redis({ host, port }).on('error', () => {});
  const admin = connect(server.port);
  async function open(limit, interval, delay) {
    const client = delay ? connect((await startSlowProxy(server.port, delay)).port) : admin;
    await client.ping();
    return new RedisRateLimiter(client, 'shared', limit, interval);
  }
  return { measure: () => measure({ open, admin }), close: server.stop };
};

const unusedUnderOverload = onServer(async ({ open }) => {
  const [interval, duration] = [100, 10_000];
  const limiter = await open(1, interval, 10);
  const begin = performance.now();
  let [madeCount, startedCount] = [0, 0];
  for (let elapsed = 0; elapsed < duration; elapsed = performance.now() - begin) {
    for (; madeCount < 0.3 * elapsed; madeCount++) {
      limiter.run(() => startedCount++, { timeout: 500 }).catch(() => {});
    }
    await sleep(1);
  }
  limiter.cancelWaiters();
  return 100 * (1 - startedCount / (duration / interval));
});

/** Stores what `count` calls of one each leave in the log, if they were all made just now. */
async function storeLog(admin, count, interval) {
  const [at, span] = [Date.now() * 1000, interval * 1000];
  for (let first = 1; first <= count; first += 1000) {
    await admin.hset(KEY, ...Array.from({ length: 1000 }, (_, i) => [first + i, `${at} 1`]).flat());
  }
  await admin.hset(KEY, 'header', `${count} 1 ${count + 1} ${at} ${span} ${at + 9 * span} 0`);
}

/** Each prepares the server, and gives the calls whose commands are measured. */
const situations = {
  log: {
    title: 'logged calls expire',
    async prepare({ open, admin }, count) {
      await storeLog(admin, count, 1500);
      return async () => (await open(count, 1500)).wait({ count });
    },
  },
  halved: {
    title: 'logged calls meet a limit that has been halved',
    async prepare({ open, admin }, count) {
      await storeLog(admin, count, 1500);
      return async () => (await open(count / 2, 1500)).wait();
    },
  },
  line: {
    title: 'waits have timed out behind one that then leaves',
    async prepare({ open, admin }, count) {
      const [first, others, last] = await Promise.all(
        [5, 5, 5].map((limit) => open(limit, 3_600_000)),
      );
      await first.wait();
      first.wait({ count: 5 }).catch(() => {});
      await others.wait({ timeout: 20 }).catch(() => {});
      // Each such wait leaves only a used ticket, so count the rest without waiting for them.
      await others.tryWait(0);
      const [front, , ...words] = (await admin.hget(KEY, 'line')).split(' ');
      await admin.hset(KEY, 'line', [front, Number(front) + 1 + count, ...words].join(' '));
      return () => (first.cancelWaiters(), last.wait());
    },
  },
};

const longestCommand = ({ prepare }, count) =>
  onServer(async (tools) => {
    const { admin } = tools;
    let least = Infinity;
    for (let repeat = 0; repeat < 5; repeat++) {
      await admin.del(KEY);
      const makeCalls = await prepare(tools, count);
      await admin.slowlog('RESET');
      await makeCalls();
      const log = await admin.slowlog('GET', 10_000);
      const scripts = log.filter(([, , , [name]]) => /^eval/i.test(name));
      least = Math.min(least, Math.max(...scripts.map(([, , microseconds]) => microseconds)));
    }
    return least;
  });

export default [
  {
    id: 'redis-limiter-overload',
    title:
      'Redis rate limiter: how much of a quota of 1 per 100 ms goes unused, with 300 calls a second that time out after 500 ms, and a round trip of 20 ms',
    unit: '%',
    rounds: 1,
    contestants: { asyncex: unusedUnderOverload },
    targets: [{ atMost: 10 }],
  },
  ...Object.entries(situations).map(([name, situation]) => ({
    id: `redis-limiter-longest-${name}`,
    title: `Redis rate limiter: the longest command when this many ${situation.title}`,
    unit: 'µs',
    rounds: 1,
    compared: [],
    contestants: {
      'asyncex, 10,000': longestCommand(situation, 1e4),
      'asyncex, 100,000': longestCommand(situation, 1e5),
    },
    targets: [{ of: 'asyncex, 100,000', atMostTimes: 2, than: 'asyncex, 10,000' }],
  })),
];
