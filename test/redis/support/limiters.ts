import { RedisRateLimiter } from '@asyncex/redis';
import { expect } from 'vitest';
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
