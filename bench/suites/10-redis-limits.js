import { fork } from 'node:child_process';
import { once } from 'node:events';
import { host, startServer } from '../../test/redis/support/server.js';
import { unusedPercent } from './helpers/busy-limiter.js';
import { heapUsed } from './helpers/heap.js';
import { together } from './in-thread/tasks.js';

/** No call has to wait for this quota, so the figure is what the limiter itself costs. */
const [LIMIT, INTERVAL] = [1e9, 60_000];
const nothing = async () => {};

/** Each takes an ioredis client, and gives a function that runs `nothing` under the limit. */
const libraries = {
  async asyncex(client) {
    const { RedisRateLimiter } = await import('@asyncex/redis');
    const limiter = new RedisRateLimiter(client, 'bench', LIMIT, INTERVAL);
    return { call: () => limiter.run(nothing) };
  },
  async 'rate-limiter-flexible'(client) {
    const { RateLimiterRedis } = await import('rate-limiter-flexible');
    const options = { storeClient: client, points: LIMIT, duration: INTERVAL / 1000 };
    const limiter = new RateLimiterRedis(options);
    return { call: () => limiter.consume('bench').then(nothing) };
  },
  async 'Bottleneck, clustered'(client) {
    const { default: Bottleneck } = await import('bottleneck');
    const connection = new Bottleneck.IORedisConnection({ client });
    const limiter = new Bottleneck({
      id: 'bench',
      connection,
      reservoir: LIMIT,
      reservoirRefreshAmount: LIMIT,
      reservoirRefreshInterval: INTERVAL,
    });
    await limiter.ready();
    // It takes turns of the timers for each call, so the full count would last minutes.
    return { call: () => limiter.schedule(nothing), share: 0.1 };
  },
};

/** A contestant with a server and a client of its own. `prepare` gives its `measure`. */
const onServer = (prepare) => async () => {
  const [{ Redis }, server] = await Promise.all([import('ioredis'), startServer()]);
  const address = { host, port: server.port };
  // Stopping the server is the only way to end all of Bottleneck's connections.
  const client = new Redis(address).on('error', () => {});
  return { measure: await prepare(client, address), close: server.stop };
};

const microsecondsPerCall = (make, inFlight, calls) =>
  onServer(async (client) => {
    const { call, share = 1 } = await make(client);
    const rounds = Math.ceil((calls * share) / inFlight);
    async function time() {
      const start = performance.now();
      await together(inFlight, async () => {
        for (let i = 0; i < rounds; i++) await call();
      });
      return ((performance.now() - start) * 1000) / (rounds * inFlight);
    }
    return () => time().then(time);
  });

const callRate = (inFlight, calls) => ({
  id: `redis-limiter-${inFlight}`,
  title: `Redis rate limiter: a call under the limit, with ${inFlight} in flight`,
  rate: 'Calls a second',
  unit: 'µs',
  contestants: Object.fromEntries(
    Object.entries(libraries).map(([name, make]) => [
      name,
      microsecondsPerCall(make, inFlight, calls),
    ]),
  ),
});

const unusedBy = (processCount) =>
  onServer((_, address) => async () => {
    const replicas = Array.from({ length: processCount }, () =>
      fork(new URL('helpers/busy-replica.js', import.meta.url), [JSON.stringify(address)]),
    );
    const replies = () => Promise.all(replicas.map((replica) => once(replica, 'message')));
    await replies();
    for (const replica of replicas) replica.send('start');
    return unusedPercent((await replies()).flat(2));
  });

/** Makes `count` waits at once, which are granted in four intervals. `figure` picks what to report. */
const backlog = (count, figure) =>
  onServer(async (client) => {
    const { RedisRateLimiter } = await import('@asyncex/redis');
    const limiter = new RedisRateLimiter(client, 'bench', count / 4, 250);
    return async () => {
      const heapBefore = heapUsed();
      const waits = Array.from({ length: count }, () => limiter.wait());
      const bytes = heapUsed() - heapBefore;
      const before = process.cpuUsage();
      await Promise.all(waits);
      const { user, system } = process.cpuUsage(before);
      return { bytes, time: user + system }[figure] / count;
    };
  });

const linear = (figure, title, unit, atMostTimes) => ({
  id: `redis-limiter-backlog-${figure}`,
  title: `Redis rate limiter: ${title}, when four times the limit come at once`,
  unit,
  rounds: 1,
  compared: [],
  contestants: {
    'asyncex, 100,000': backlog(1e5, figure),
    'asyncex, 1,000,000': backlog(1e6, figure),
  },
  targets: [{ of: 'asyncex, 1,000,000', atMostTimes, than: 'asyncex, 100,000' }],
});

export default [
  {
    ...callRate(1, 4000),
    targets: [
      { faster: 1, than: 'Bottleneck, clustered' },
      { faster: 0.7, than: 'rate-limiter-flexible' },
    ],
  },
  callRate(64, 12_800),
  {
    id: 'redis-limiter-use',
    title: 'Redis rate limiter: how much of a quota of 100 per 100 ms busy processes leave unused',
    unit: '%',
    rounds: 3,
    compared: [],
    contestants: { 'asyncex, one process': unusedBy(1), 'asyncex, three processes': unusedBy(3) },
    targets: [{ atMost: 5 }, { of: 'asyncex, three processes', atMost: 5 }],
  },
  linear('time', 'processor time to serve each waiter', 'µs', 2),
  linear('bytes', 'memory for each waiter', 'bytes', 1.1),
];
