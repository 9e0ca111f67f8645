import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { AsyncSemaphore, byPriority } from '@asyncex/semaphore';
import { waitFor } from '@asyncex/tasks';
import PQueue from 'p-queue';
import { describe, expect, it, vi } from 'vitest';
import { track } from '../support/async.js';
import { outcomes, pass, sleep, startTimes } from './timing.js';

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
