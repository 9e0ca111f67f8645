import { heapUsed } from './helpers/heap.js';
import { BUSY, busyStarts, unusedPercent } from './helpers/busy-limiter.js';
import { contestants, together } from './in-thread/tasks.js';

const nothing = async () => {};

/** Each gives `(limit, interval) => call`, where `call()` runs a function under that limit. */
const limiters = {
  async asyncex() {
    const { AsyncRateLimiter } = await import('@asyncex/rate-limiter');
    return (limit, interval) => {
      const limiter = new AsyncRateLimiter(limit, interval);
      return () => limiter.run(nothing);
    };
  },
  async 'p-throttle, strict'() {
    const { default: pThrottle } = await import('p-throttle');
    return (limit, interval) => pThrottle({ limit, interval, strict: true })(nothing);
  },
  async Bottleneck() {
    const { default: Bottleneck } = await import('bottleneck');
    return (limit, interval) => {
      const limiter = new Bottleneck({
        reservoir: limit,
        reservoirRefreshAmount: limit,
        reservoirRefreshInterval: interval,
      });
      return () => limiter.schedule(nothing);
    };
  },
};

/** The processor's time for each of `count` calls that are made at once, and drain in about a second. */
const queued = (name, count) => async () => {
  const make = await limiters[name]();
  return {
    async measure() {
      const call = make(count / 4, 250);
      const before = process.cpuUsage();
      await together(count, call);
      const { user, system } = process.cpuUsage(before);
      return (user + system) / count;
    },
  };
};

/** The processor's time for each of `count` waiters that are aborted behind a heavy one. */
const aborted = (count) => async () => {
  const { AsyncRateLimiter } = await import('@asyncex/rate-limiter');
  return {
    async measure() {
      const limiter = new AsyncRateLimiter(count, 600_000);
      while (limiter.tryWait());
      const controller = new AbortController();
      const waits = [limiter.wait({ count })];
      for (let i = 0; i < count; i++) waits.push(limiter.wait({ signal: controller.signal }));
      const settled = Promise.allSettled(waits);
      const before = process.cpuUsage();
      controller.abort('stop');
      const { user, system } = process.cpuUsage(before);
      limiter.cancelWaiters();
      await settled;
      return (user + system) / count;
    },
  };
};

const bytesPerWaiter = (count) => async () => {
  const { AsyncRateLimiter } = await import('@asyncex/rate-limiter');
  return {
    async measure() {
      const limiter = new AsyncRateLimiter(1, 600_000);
      limiter.tryWait();
      const before = heapUsed();
      const waits = Array.from({ length: count }, () => limiter.wait());
      const bytes = heapUsed() - before;
      limiter.cancelWaiters();
      await Promise.allSettled(waits);
      return bytes / count;
    },
  };
};

export default [
  {
    id: 'rate-limiter',
    title: 'Rate limiter: a call under the limit, each of 100 awaited in turn on a new limiter',
    operations: 100,
    rounds: 3,
    contestants: contestants(limiters, Object.keys(limiters), (make) => async () => {
      const call = make(1000, 60_000);
      for (let i = 0; i < 100; i++) await call();
    }),
    targets: [{ atMostTimes: 1.05, than: 'p-throttle, strict' }],
  },
  {
    id: 'rate-limiter-queued',
    title: 'Rate limiter: processor time for each call, when four times the limit come at once',
    unit: 'µs',
    rounds: 1,
    contestants: {
      'asyncex, 100,000': queued('asyncex', 100_000),
      'p-throttle, strict, 100,000': queued('p-throttle, strict', 100_000),
      // It takes a turn of the timers for each call, so 100,000 would last minutes.
      'Bottleneck, 2,000': queued('Bottleneck', 2000),
      'asyncex, 1,000,000': queued('asyncex', 1e6),
    },
    // Ten times the calls. A cost that grew with the queue would be ten times the figure.
    targets: [{ of: 'asyncex, 1,000,000', atMostTimes: 2, than: 'asyncex, 100,000' }],
  },
  {
    id: 'rate-limiter-abort',
    title:
      'Rate limiter: processor time to abort each waiter that is queued behind a large request',
    unit: 'µs',
    rounds: 3,
    compared: [],
    contestants: { 'asyncex, 40,000': aborted(40_000), 'asyncex, 1,000,000': aborted(1e6) },
    targets: [{ of: 'asyncex, 1,000,000', atMostTimes: 2, than: 'asyncex, 40,000' }],
  },
  {
    id: 'rate-limiter-memory',
    title: 'Rate limiter: memory for each waiter, including its promise',
    unit: 'bytes',
    rounds: 1,
    compared: [],
    contestants: {
      'asyncex, 100,000': bytesPerWaiter(1e5),
      'asyncex, 1,000,000': bytesPerWaiter(1e6),
    },
    targets: [{ of: 'asyncex, 1,000,000', atMostTimes: 1.1, than: 'asyncex, 100,000' }],
  },
  {
    id: 'rate-limiter-use',
    title: 'Rate limiter: how much of a quota of 100 per 100 ms a busy limiter leaves unused',
    unit: '%',
    rounds: 3,
    compared: [],
    contestants: {
      async asyncex() {
        const { AsyncRateLimiter } = await import('@asyncex/rate-limiter');
        const measure = async () =>
          unusedPercent(await busyStarts(new AsyncRateLimiter(BUSY.limit, BUSY.interval)));
        return { measure };
      },
    },
    targets: [{ atMost: 5 }],
  },
];
