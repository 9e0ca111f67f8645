// Several limiter objects under random load, judged only by the times at which their calls start.
import { setTimeout as sleep } from 'node:timers/promises';
import { RedisRateLimiter } from '@asyncex/redis';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  arriveAt,
  createLimiterWorld,
  fullestWindow,
  totalOf,
  withDelays,
} from './support/limiters.js';
import { range } from './support/queues.js';

const INTERVALS_PER_RUN = 10;

const object = fc.record({
  /** Its arrivals, as a multiple of the limit. */
  load: fc.constantFrom(100, 10, 2, 0.3),
  /** Its largest count, as a share of the limit. */
  weight: fc.constantFrom(0, 0, 0.1, 0.5),
  /** Its timeout, in intervals. */
  patience: fc.constantFrom(0.5, 1, 5, Infinity),
  /** Its delays on the way to the server and back, in intervals. */
  before: fc.constantFrom(0, 0, 0, 0.1),
  after: fc.constantFrom(0, 0, 0.1, 0.3, 1.2),
  /** How much each delay may vary, as a share of it. */
  jitter: fc.constantFrom(0, 0.5, 1),
});

const scenario = fc.record({
  limit: fc.constantFrom(1, 2, 7, 40),
  interval: fc.constantFrom(100, 150),
  objects: fc.array(object, { minLength: 1, maxLength: 4 }),
  dice: fc.infiniteStream(fc.noBias(fc.integer({ min: 0, max: 999 })), { noHistory: true }),
});

it.each(['ioredis', 'redis'])(
  'on %s, no window is over the limit, the quota is used, and no object starves',
  { timeout: 300_000 },
  async (library) => {
    const world = await createLimiterWorld(library);
    const clients = await Promise.all(range(4).map(() => world.connect()));
    let runCount = 0;
    const property = fc.asyncProperty(scenario, async ({ limit, interval, objects, dice }) => {
      const name = `run ${runCount++}`;
      const roll = () => dice.next().value / 1000;
      // The first object is always overloaded, so some call is always waiting.
      const loads = [{ ...objects[0], load: 100 }, ...objects.slice(1)];
      const users = loads.map(({ load, weight, patience, before, after, jitter }, index) => {
        const delay = (length) => () => length * interval * (1 - jitter * roll());
        const client = withDelays(clients[index], { before: delay(before), after: delay(after) });
        const limiter = new RedisRateLimiter(client, name, limit, interval);
        const largest = Math.max(1, Math.floor(weight * limit));
        // More calls than this would only measure how fast this process can time them out.
        const rate = Math.min((1000 * load * limit) / interval / ((1 + largest) / 2), 3000);
        const timeout = patience * interval;
        const optionsOf = () => ({ timeout, count: 1 + Math.floor(roll() * largest) });
        const isAlwaysWaiting = load > 1 && (rate * timeout) / 1000 > 3;
        return { ...arriveAt(limiter, rate, optionsOf), isAlwaysWaiting, lag: before + after };
      });

      const begin = performance.now();
      try {
        await sleep(INTERVALS_PER_RUN * interval);
        const starved = () =>
          users.filter((each) => each.isAlwaysWaiting && each.starts.length < 2);
        await expect.poll(() => starved().length, { timeout: 30_000 }).toBe(0);
      } finally {
        for (const { stop } of users) stop();
      }
      const elapsed = performance.now() - begin;
      const starts = users.flatMap((each) => each.starts);
      // The server's clock and ours may drift apart by a little.
      expect(fullestWindow(starts, interval - 0.5)).toBeLessThanOrEqual(limit);
      // A turn takes up to two round trips. The half allows for large counts and a busy machine.
      const period = interval * (1 + 2 * Math.max(...users.map(({ lag }) => lag)));
      expect(totalOf(starts)).toBeGreaterThanOrEqual((0.5 * limit * elapsed) / period);
    });
    // A failure prints its seed.
    await fc.assert(property, { numRuns: 12, endOnFailure: true });
  },
);
