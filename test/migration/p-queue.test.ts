import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { AsyncSemaphore, byPriority } from '@asyncex/semaphore';
import { waitFor } from '@asyncex/tasks';
import PQueue from 'p-queue';
import { describe, expect, it, vi } from 'vitest';
import { track } from '../support/async.js';
import { after, jobOf, onBoth, outcomes, pass, sleep, startTimes } from './timing.js';

describe('p-queue', () => {
  /** Ours, under p-queue's names. */
  function ours({ concurrency }) {
    const semaphore = new AsyncSemaphore(concurrency, { order: byPriority });
    return {
      add: (fn, { timeout, ...options }: any = {}) =>
        semaphore.withLock(timeout ? () => waitFor(fn(), { timeout }) : fn, options),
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

  const theirs = (options) => new PQueue(options);

  onBoth(theirs, ours)('$who', ({ make, isOurs }) => {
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

    it.each([
      ['pause pause start', [3, 3, 4, 4, 5]],
      ['pause start start', [2, 2, 3, 3, 4]],
      ['pause pause pause start start', [4, 4, 5, 5, 6]],
    ])('keeps its concurrency through %s', async (steps, expected) => {
      const queue = make({ concurrency: 2 });
      const [first, ...later] = steps.split(' ');
      queue[first]();
      later.forEach((step, index) => void after(index + 2, () => queue[step]()));
      expect(await startTimes((job) => queue.add(job), 5, 1)).toEqual(expected);
    });

    it('pauses and starts while jobs run', async () => {
      const queue = make({ concurrency: 2 });
      ['start', 'pause', 'pause', 'start'].forEach((step, at) => after(at, () => queue[step]()));
      expect(await startTimes((job) => queue.add(job), 5, 5)).toEqual([0, 0, 5, 5, 10]);
    });

    it('is not idle while paused jobs wait', async () => {
      const queue = make({ concurrency: 1 });
      queue.pause();
      void queue.add(jobOf(1));
      void after(2, () => queue.start());
      expect(await outcomes(() => queue.onIdle())).toEqual([[undefined, 3]]);
    });

    it('counts and clears a wait for idleness only in asyncex', async () => {
      const queue = make({ concurrency: 1 });
      for (const seconds of [2, 2]) track(queue.add(jobOf(seconds)));
      void after(1, () => queue.clear());
      const idle = outcomes(() => queue.onIdle());
      expect(queue.size).toBe(isOurs ? 2 : 1);
      expect(await idle).toEqual([isOurs ? ['AbortError', 1] : [undefined, 2]]);
    });

    it('gives the place of an aborted job to the next job only in p-queue', async () => {
      const queue = make({ concurrency: 1 });
      const controller = new AbortController();
      void after(1, () => controller.abort());
      const schedule = (job, index) => queue.add(job, index ? {} : { signal: controller.signal });
      expect(await startTimes(schedule, 2, 3)).toEqual([0, isOurs ? 3 : 1]);
    });

    it('passes the job a guard, or its signal', async () => {
      const { signal } = new AbortController();
      const given = await make({ concurrency: 1 }).add((argument) => argument, { signal });
      expect([given.signal, 'release' in given]).toEqual(
        isOurs ? [undefined, true] : [signal, false],
      );
    });

    it('times a job that returns no promise only in p-queue', async () => {
      const add = () => make({ concurrency: 1 }).add(() => 'done', { timeout: 1000 });
      expect(await outcomes(add)).toEqual([[isOurs ? 'TypeError' : 'done', 0]]);
    });
  });

  it('clears with a shared signal, and leaves the wait for idleness alone', async () => {
    const [queue, semaphore] = [new PQueue({ concurrency: 1 }), new AsyncSemaphore(1)];
    const controller = new AbortController();
    for (const seconds of [2, 2]) {
      void queue.add(jobOf(seconds));
      track(semaphore.withLock(jobOf(seconds), { signal: controller.signal }));
    }
    void after(1, () => (queue.clear(), controller.abort()));
    const ends = await outcomes(
      () => queue.onIdle(),
      () => semaphore.waitUntilIdle(),
    );
    expect(ends.flat()).toEqual([undefined, 2, undefined, 2]);
  });

  it('stays paused at a new concurrency only in p-queue', async () => {
    const [queue, semaphore] = [new PQueue({ concurrency: 1 }), new AsyncSemaphore(1)];
    queue.pause();
    semaphore.setLimit(0);
    const calls = [queue.add(String), semaphore.withLock(String)].map(track);
    expect([queue.concurrency, semaphore.limit]).toEqual([1, 0]);
    queue.concurrency = 2;
    semaphore.setLimit(2);
    await pass(0);
    expect(calls.map(({ status }) => status)).toEqual(['pending', 'granted']);
  });

  it.each([
    [false, [0, 3, 4, 4]],
    [true, [0, 3, 4, 7]],
  ])('slides its window as p-queue does with strict: %s', async (strict, expected) => {
    const queue = new PQueue({ intervalCap: 2, interval: 4000, strict });
    const limiter = new AsyncRateLimiter(2, 4000);
    const late = (add) => (job, index) => after([0, 3, 3, 3][index], () => add(job));
    expect(await startTimes(late(queue.add.bind(queue)), 4)).toEqual(expected);
    expect(await startTimes(late(limiter.run.bind(limiter)), 4)).toEqual([0, 3, 4, 7]);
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
