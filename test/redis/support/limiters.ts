import { setTimeout as sleep } from 'node:timers/promises';
import { RedisRateLimiter } from '@asyncex/redis';
import { expect, onTestFinished } from 'vitest';
import { interceptScripts } from './intercept.js';
import { createWorld } from './world.js';

export const HOUR = 3_600_000;
/** The key of the limiter called "shared". */
export const KEY = 'asyncex:v1:{d1}:rate:shared';

/** A world in which `open` gives the limiter called "shared", on a client of its own. */
export async function createLimiterWorld(library?, ...settings: string[]) {
  const world = await createWorld(library, ...settings);
  const used = async () => parseInt((await world.admin.hget(KEY, 'header')) ?? '0');
  const places = async () => (await world.admin.hkeys(KEY)).filter((key) => /^place/.test(key));
  return {
    ...world,
    used,
    untilUsed: (count) => expect.poll(used).toBe(count),
    untilInLine: (count) => expect.poll(places).toHaveLength(count),
    open: async (limit, interval, options?) =>
      new RedisRateLimiter(await world.connect(), 'shared', limit, interval, options),
  };
}

/** The shortest span that has more than `limit` of `times`, which are in order. */
export function shortestSpan(times, limit) {
  expect(times.length).toBeGreaterThan(limit);
  return Math.min(...times.slice(limit).map((time, index) => time - times[index]));
}

/** A view of `client` whose script commands wait for `before()` ms, and whose replies for `after()`. */
export function withDelays(client, { before = () => 0, after = () => 0 }) {
  const pause = (ms) => ms > 0 && sleep(ms);
  return interceptScripts(client, async (_, send) => {
    await pause(before());
    return await send().finally(() => pause(after()));
  });
}

/**
 * Makes `rate` calls a second on `limiter` until `stop()`, and notes in `starts` when each starts.
 * `optionsOf` gives each call's options.
 */
export function arriveAt(limiter, rate, optionsOf) {
  const [starts, begin] = [[], performance.now()];
  let made = 0;
  const timer = setInterval(() => {
    for (const due = (rate * (performance.now() - begin)) / 1000; made < due; made++) {
      const options = optionsOf();
      const start = () => starts.push({ time: performance.now(), count: options.count ?? 1 });
      limiter.run(start, options).catch(() => {});
    }
  }, 1);
  const stop = () => (clearInterval(timer), limiter.cancelWaiters());
  onTestFinished(() => void stop());
  return { starts, stop };
}

export const totalOf = (starts) => starts.reduce((sum, { count }) => sum + count, 0);

/** The most that `starts` use in any period of `interval` ms. */
export function fullestWindow(starts, interval) {
  const sorted = starts.toSorted((a, b) => a.time - b.time);
  let [first, sum, most] = [0, 0, 0];
  for (const { time, count } of sorted) {
    sum += count;
    while (sorted[first].time <= time - interval) sum -= sorted[first++].count;
    most = Math.max(most, sum);
  }
  return most;
}
