import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { AsyncSemaphore, byPriority } from '@asyncex/semaphore';
import { waitFor } from '@asyncex/tasks';
import Bottleneck from 'bottleneck';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { outcomes, pass, sleep, startTimes } from './timing.js';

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
