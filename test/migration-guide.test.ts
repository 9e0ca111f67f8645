// The rows of docs/from-other-libraries.md for four libraries. Where a row says that two things are
// the same, one scenario runs on both; where it says that they differ, both outcomes are checked.
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { AsyncSemaphore, byPriority } from '@asyncex/semaphore';
import { mapAll, mapConcurrent, waitFor } from '@asyncex/tasks';
import Bottleneck from 'bottleneck';
import pMap, { pMapIterable, pMapSkip } from 'p-map';
import PQueue from 'p-queue';
import pThrottle from 'p-throttle';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { track } from './support/async.js';

let start;
beforeEach(() => {
  vi.useFakeTimers();
  start = Date.now();
});
afterEach(() => vi.useRealTimers());

const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const sleep = (ms, value?) => new Promise((resolve) => setTimeout(resolve, ms, value));
/** In whole seconds, since Bottleneck takes a few ms for each step. */
const clock = () => Math.floor((Date.now() - start) / 1000);

/** When each call of `schedule(job, index)` started a job that takes `duration` seconds. */
async function startTimes(schedule, count, duration = 0) {
  start = Date.now();
  const times = [];
  for (let i = 0; i < count; i++) {
    track(schedule(() => ((times[i] = clock()), sleep(duration * 1000)), i));
  }
  await pass(20_000);
  return times;
}

/** What each of two ways gives, and after how many seconds. */
async function outcomes(...ways) {
  start = Date.now();
  const all = ways.map((way) =>
    way().then(
      (value) => [value, clock()],
      (error) => [error.errors ?? error.name ?? error, clock()],
    ),
  );
  await pass(20_000);
  return Promise.all(all);
}

describe('p-map', () => {
  const concurrency = 2;
  const failAfter = (seconds) => sleep(seconds * 1000).then(() => Promise.reject(seconds));

  it('maps in order, with the index third', async () => {
    const [theirs, ours] = await outcomes(
      () => pMap([3, 1, 1], (n, index) => sleep(n * 1000, [n, index]), { concurrency }),
      () => mapAll([3, 1, 1], (n, _, index) => sleep(n * 1000, [n, index]), { concurrency }),
    );
    expect([theirs, ours[1]]).toEqual([ours, 3]);
  });

  it('awaits items and skips results, which we leave to the caller', async () => {
    const items = [1, 2].map((n) => Promise.resolve(n));
    expect(await pMap(items, (n) => (n > 1 ? n : pMapSkip))).toEqual([2]);
    expect(await mapAll(items, (item) => item instanceof Promise, { concurrency })).toEqual([
      true,
      true,
    ]);
    expect(
      (await mapAll(items, async (n) => await n, { concurrency })).filter((n) => n > 1),
    ).toEqual([2]);
  });

  it.each([
    [true, [1, 1], [1, 3]],
    [false, [[3, 1], 3], [[3, 1], 3]],
  ])('fails with stopOnError %s', async (stopOnError, ...expected) => {
    const ways = [pMap, mapAll].map(
      (map) => () => map([3, 1], failAfter, { concurrency, stopOnError }),
    );
    expect(await outcomes(...ways)).toEqual(expected);
  });

  it('does not wait for its calls at an abort', async () => {
    const controller = new AbortController();
    setTimeout(() => controller.abort('stop'), 1000);
    const options = { concurrency, signal: controller.signal };
    const ways = [pMap, mapAll].map((map) => () => map([3000], sleep, options));
    expect(await outcomes(...ways)).toEqual([
      ['stop', 1],
      ['stop', 3],
    ]);
  });

  it('reads ahead by `backpressure`', async () => {
    const readBy = async (map, options) => {
      const fn = vi.fn((n) => sleep(n === 0 ? 60_000 : 1));
      const results = map([...Array(20).keys()], fn, { concurrency, ...options });
      void results[Symbol.asyncIterator]().next();
      await pass(1000);
      return fn.mock.calls.length;
    };
    expect([
      await readBy(pMapIterable, { backpressure: 5 }),
      await readBy(mapConcurrent, { buffer: 3 }),
    ]).toEqual([5, 5]);
  });
});

describe('p-queue', () => {
  /** Ours, under p-queue's names. */
  function ours({ concurrency }) {
    const semaphore = new AsyncSemaphore(concurrency, { order: byPriority });
    return {
      add: (fn, { timeout, ...options }: any = {}) =>
        semaphore.withLock(() => waitFor(Promise.resolve(fn()), { timeout }), options),
      get size() {
        return semaphore.waiterCount;
      },
      get pending() {
        return semaphore.activeCount;
      },
      onIdle: () => semaphore.waitUntilIdle(),
      clear: () => semaphore.cancelWaiters(),
      pause: () => semaphore.setLimit(0),
      start: () => semaphore.setLimit(concurrency),
    };
  }

  describe.each([
    ['theirs', (options) => new PQueue(options)],
    ['ours', ours],
  ])('%s', (who, make) => {
    const isOurs = who === 'ours';

    it('limits, counts and goes idle', async () => {
      const queue = make({ concurrency: 2 });
      const job = vi.fn(() => sleep(1000));
      for (let i = 0; i < 3; i++) void queue.add(job);
      expect([queue.pending, queue.size, job.mock.calls.length]).toEqual([2, 1, isOurs ? 0 : 2]);
      expect(await outcomes(() => queue.onIdle())).toEqual([[undefined, 2]]);
    });

    it('orders by priority', async () => {
      const queue = make({ concurrency: 1 });
      expect(await startTimes((job, priority) => queue.add(job, { priority }), 3, 1)).toEqual([
        0, 2, 1,
      ]);
    });

    it('aborts a running job, or only a wait', async () => {
      const queue = make({ concurrency: 1 });
      const controller = new AbortController();
      setTimeout(() => controller.abort('stop'), 1000);
      const add = () => queue.add(() => sleep(3000, 'done'), { signal: controller.signal });
      const [running, waiting] = await outcomes(add, add);
      expect([running, waiting[0]]).toEqual([isOurs ? ['done', 3] : ['stop', 1], 'stop']);
    });

    it('times the work, and not the wait', async () => {
      const queue = make({ concurrency: 1 });
      const add = (ms) => () => queue.add(() => sleep(ms, 'done'), { timeout: 2000 });
      expect(await outcomes(add(5000), add(1000))).toEqual([
        ['TimeoutError', 2],
        ['done', 3],
      ]);
    });

    it('clears', async () => {
      const queue = make({ concurrency: 1 });
      const calls = [0, 1].map(() => track(queue.add(() => sleep(1000))));
      queue.clear();
      await pass(5000);
      expect(calls.map(({ status }) => status)).toEqual([
        'granted',
        isOurs ? 'rejected' : 'pending',
      ]);
    });

    it('pauses', async () => {
      const queue = make({ concurrency: 2 });
      setTimeout(() => queue.pause(), 500);
      setTimeout(() => queue.start(), 4000);
      expect(await startTimes((job) => queue.add(job), 3, 1)).toEqual([0, 0, 4]);
    });
  });

  it('limits a rate', async () => {
    const queue = new PQueue({ intervalCap: 2, interval: 1000, strict: true });
    const limiter = new AsyncRateLimiter(2, 1000);
    for (const schedule of [(job) => queue.add(job), (job) => limiter.run(job)]) {
      expect(await startTimes(schedule, 5)).toEqual([0, 0, 1, 1, 2]);
    }
  });

  it('holds a producer back', async () => {
    const theirs = new PQueue({ autoStart: false });
    const ours = new AsyncProducerConsumerQueue({ maxCount: 2 });
    void (async () => {
      for (let i = 0; i < 5; i++)
        await theirs.onSizeLessThan(2).then(() => void theirs.add(String));
    })();
    void (async () => {
      for (let i = 0; i < 5; i++) await ours.enqueue(i);
    })();
    await pass(1000);
    expect([theirs.size, ours.count]).toEqual([2, 2]);
  });
});

describe('p-throttle', () => {
  function ours({ limit, interval, weight, signal, onDelay }: any) {
    const limiter = new AsyncRateLimiter(limit, interval);
    async function throttled(job, index) {
      if (!onDelay) return limiter.run(job, { count: weight?.(job, index), signal });
      if (!limiter.tryWait()) {
        onDelay();
        await limiter.wait();
      }
      return job();
    }
    return Object.defineProperty(throttled, 'queueSize', { get: () => limiter.waiterCount });
  }

  describe.each([
    ['theirs', (options) => pThrottle({ ...options, strict: true })((job) => job())],
    ['ours', ours],
  ])('%s', (_, make) => {
    const rate = { limit: 2, interval: 1000 };

    it('throttles, and tells of each delay', async () => {
      const onDelay = vi.fn();
      expect(await startTimes(make({ ...rate, onDelay }), 5)).toEqual([0, 0, 1, 1, 2]);
      expect(onDelay).toHaveBeenCalledTimes(3);
    });

    it('weighs', async () => {
      const weight = (_, index) => (index === 0 ? 2 : 1);
      expect(await startTimes(make({ ...rate, weight }), 3)).toEqual([0, 1, 1]);
    });

    it('counts its queue, and aborts it', async () => {
      const controller = new AbortController();
      const throttled = make({ ...rate, signal: controller.signal });
      const calls = [0, 1, 2].map(() => track(throttled(String)));
      expect(throttled.queueSize).toBe(1);
      controller.abort('stop');
      await pass(0);
      expect(calls.map(({ reason }) => reason)).toEqual([undefined, undefined, 'stop']);
    });
  });
});

describe('Bottleneck', () => {
  const theirs = (settings, optionsOf = (_) => ({})) => {
    const limiter = new Bottleneck(settings);
    return (job, index) => limiter.schedule(optionsOf(index), job);
  };
  const refreshed = { reservoir: 2, reservoirRefreshAmount: 2, reservoirRefreshInterval: 2000 };
  const semaphore = (count, options?, optionsOf = (_) => ({})) => {
    const made = new AsyncSemaphore(count, options);
    return (job, index?) => made.withLock(job, optionsOf(index));
  };
  const rate = (limit, interval) => {
    const limiter = new AsyncRateLimiter(limit, interval);
    return (job) => limiter.run(job);
  };

  it.each([
    ['maxConcurrent', () => [theirs({ maxConcurrent: 2 }), semaphore(2)], [0, 0, 3, 3]],
    ['minTime', () => [theirs({ minTime: 1000 }), rate(1, 1000)], [0, 1, 2, 3]],
    [
      'both',
      () => {
        const [limit, run] = [semaphore(2), rate(1, 1000)];
        return [theirs({ maxConcurrent: 2, minTime: 1000 }), (job) => limit(() => run(job))];
      },
      [0, 1, 3, 4],
    ],
    ['reservoir', () => [theirs(refreshed), rate(2, 2000)], [0, 0, 2, 2]],
    [
      'weight',
      () => [
        theirs({ maxConcurrent: 2 }, () => ({ weight: 2 })),
        semaphore(2, {}, () => ({ count: 2 })),
      ],
      [0, 3, 6, 9],
    ],
    [
      'priority',
      () => [
        theirs({ maxConcurrent: 1 }, (index) => ({ priority: 5 - index })),
        semaphore(1, { order: byPriority }, (priority) => ({ priority })),
      ],
      [0, 9, 6, 3],
    ],
    [
      'highWater',
      () => [
        theirs({ maxConcurrent: 1, highWater: 1, strategy: Bottleneck.strategy.OVERFLOW }),
        semaphore(1, { maxWaiters: 1 }),
      ],
      [0, 3],
    ],
    [
      'expiration',
      () => {
        const limit = semaphore(1);
        const timed = (job) => limit(() => waitFor(job(), { timeout: 1000 }));
        return [theirs({ maxConcurrent: 1 }, () => ({ expiration: 1000 })), timed];
      },
      [0, 1, 2, 3],
    ],
    [
      'Group',
      () => {
        const [group, locks] = [new Bottleneck.Group({ maxConcurrent: 1 }), new AsyncKeyedLock()];
        return [
          (job, i) => group.key(`${i % 2}`).schedule(job),
          (job, i) => locks.withLock(i % 2, job),
        ];
      },
      [0, 0, 3, 3],
    ],
  ])('%s', async (_, make, expected) => {
    for (const schedule of make()) expect(await startTimes(schedule, 4, 3)).toEqual(expected);
  });

  it('stop', async () => {
    const [limiter, ours] = [new Bottleneck({ maxConcurrent: 1 }), new AsyncSemaphore(1)];
    const job = () => sleep(3000);
    const calls = [0, 1].flatMap(() => [limiter.schedule(job), ours.withLock(job)]).map(track);
    await pass(1000);
    ours.cancelWaiters();
    const ends = await outcomes(
      () => limiter.stop(),
      () => ours.waitUntilIdle(),
    );
    expect(ends.map(([, seconds]) => seconds)).toEqual([2, 2]);
    expect(calls.map(({ status }) => status)).toEqual([
      'granted',
      'granted',
      'rejected',
      'rejected',
    ]);
  });
});
