import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { AsyncSemaphore, byPriority } from '@asyncex/semaphore';
import { waitFor } from '@asyncex/tasks';
import Bottleneck from 'bottleneck';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { after, jobOf, outcomes, pass, sleep, startTimes } from './timing.js';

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
  const rate = (limit, interval, options?) => {
    const limiter = new AsyncRateLimiter(limit, interval);
    return (job) => limiter.run(job, options);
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
      'weight with a reservoir',
      () => [theirs(refreshed, () => ({ weight: 2 })), rate(2, 2000, { count: 2 })],
      [0, 2, 4, 6],
    ],
    [
      'weight with minTime, which ignores it',
      () => [theirs({ minTime: 1000 }, () => ({ weight: 2 })), rate(1, 1000)],
      [0, 1, 2, 3],
    ],
    [
      'weight with both',
      () => {
        const [limit, run] = [semaphore(4, {}, () => ({ count: 2 })), rate(1, 1000)];
        const weighted = theirs({ maxConcurrent: 4, minTime: 1000 }, () => ({ weight: 2 }));
        return [weighted, (job) => limit(() => run(job))];
      },
      [0, 1, 3, 4],
    ],
    [
      'priority mixed with the default',
      () => {
        const given = [undefined, 9, undefined, 0];
        const converted = (index) =>
          given[index] === undefined ? {} : { priority: 5 - given[index] };
        return [
          theirs({ maxConcurrent: 1 }, (index) => ({ priority: given[index] })),
          semaphore(1, { order: byPriority }, converted),
        ];
      },
      [0, 9, 6, 3],
    ],
    [
      'highWater of 0',
      () => [
        theirs({ maxConcurrent: 2, highWater: 0, strategy: Bottleneck.strategy.OVERFLOW }),
        semaphore(2, { maxWaiters: 0 }),
      ],
      [0, 0],
    ],
    [
      'Group with two permits',
      () => {
        const group = new Bottleneck.Group({ maxConcurrent: 2 });
        const locks = new AsyncKeyedLock({ permits: 2 });
        return [
          (job, i) => group.key(`${i > 0}`).schedule(job),
          (job, i) => locks.withLock(i > 0, job),
        ];
      },
      [0, 0, 0, 3],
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
    const later = await outcomes(
      () => limiter.schedule(jobOf(1)),
      () => ours.withLock(jobOf(1)),
    );
    expect(later.map(([result]) => result)).toEqual(['Error', 'done']);
  });

  it('stops a job that has its permit only if the rate limiter is cancelled too', async () => {
    const startsAround = (schedule, stop) => (after(1, stop), startTimes(schedule, 3));
    const bottleneck = new Bottleneck({ maxConcurrent: 1, minTime: 2000 });
    const schedule = (job) => bottleneck.schedule(job);
    expect(await startsAround(schedule, () => bottleneck.stop())).toEqual([0]);
    for (const cancelsBoth of [true, false]) {
      const [permits, limiter] = [new AsyncSemaphore(1), new AsyncRateLimiter(1, 2000)];
      const stop = () => (permits.cancelWaiters(), cancelsBoth && limiter.cancelWaiters());
      const run = (job) => permits.withLock(() => limiter.run(job));
      expect(await startsAround(run, stop)).toEqual(cancelsBoth ? [0] : [0, 2]);
    }
  });

  it('starts a burst if the rate limiter is outside the semaphore', async () => {
    // The first two jobs end together, at 5 seconds.
    const uneven = (schedule) => (job, index) =>
      schedule(() => (job(), sleep(5000 - index * 1000)));
    const [limit, run] = [semaphore(2), rate(1, 1000)];
    const times = (schedule) => startTimes(uneven(schedule), 4);
    expect(await times(theirs({ maxConcurrent: 2, minTime: 1000 }))).toEqual([0, 1, 5, 6]);
    expect(await times((job) => limit(() => run(job)))).toEqual([0, 1, 5, 6]);
    expect(await times((job) => run(() => limit(job)))).toEqual([0, 1, 5, 5]);
  });

  it('allows a burst around a refresh only in Bottleneck', async () => {
    const late = (schedule) => (job, index) => after(1, () => schedule(job, index));
    expect(await startTimes(late(theirs(refreshed)), 4)).toEqual([1, 1, 2, 2]);
    expect(await startTimes(late(rate(2, 2000)), 4)).toEqual([1, 1, 3, 3]);
  });

  it('rejects a weight that is passed as the count of a minTime limiter', async () => {
    await expect(rate(1, 1000, { count: 2 })(String)).rejects.toThrow(RangeError);
  });

  it('rejects a weight above the limit, as a semaphore does', async () => {
    const calls = [
      theirs({ maxConcurrent: 2 }, () => ({ weight: 3 })),
      semaphore(2, {}, () => ({ count: 3 })),
    ].map((schedule) => track(schedule(jobOf(1), 0)));
    await pass(5000);
    expect(calls.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });

  it('drops the oldest waiter by default, where maxWaiters rejects the newest', async () => {
    const leaking = theirs({ maxConcurrent: 1, highWater: 1 });
    expect(await startTimes(leaking, 3, 3)).toEqual([0, undefined, 3]);
    const limit = semaphore(1, { maxWaiters: 1 });
    const results = await outcomes(...[0, 1, 2].map(() => () => limit(jobOf(3))));
    expect(results.map(([result]) => result)).toEqual(['done', 'done', 'TooManyWaitersError']);
  });
});
