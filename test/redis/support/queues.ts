import { RedisProducerConsumerQueue } from '@asyncex/redis';
import { expect } from 'vitest';
import { createWorld } from './world.js';

/** So long that a test would time out if a wait had to learn of its turn by renewing. */
export const LONG = 600_000;

/** A world for tests of the queue called "jobs". */
export async function createQueueWorld(library = 'ioredis', ...settings: string[]) {
  const world = await createWorld(library, ...settings);
  const { admin } = world;
  const key = (kind) => `asyncex:v1:{69}:${kind}:jobs`;
  const on = (client, options?) =>
    new RedisProducerConsumerQueue<any>(client, 'jobs', { lease: LONG, ...options });
  /** The made-up members that hold delayed items, the earliest first. */
  async function delays() {
    const members = await admin.zrange(key('leases'), 0, -1);
    const named = members.filter((member) => member.startsWith('delay:'));
    return named.map((member) => ({ member, due: Number(member.split(':')[1]) }));
  }
  return {
    ...world,
    key,
    delays,
    /** Makes the delayed items due now. Nobody is woken. */
    async endDelays() {
      for (const { member } of await delays()) await admin.zadd(key('leases'), 0, member);
    },
    on,
    /** The queue, on a client of its own. */
    open: async (options?) => on(await world.connect(), options),
    /** The kinds of key that exist. */
    kinds: async () => (await admin.keys('*')).map((name) => name.split(':')[3]).sort(),
    /** Resolves once this many stand in a line, and as many clients listen for pushes. */
    async untilInLine(line: 'producers' | 'consumers', count) {
      await expect.poll(() => admin.zcard(key(line))).toBe(count);
      await expect.poll(world.subscribers).toBeGreaterThanOrEqual(count);
    },
  };
}

/** A world, and a queue in it that has `items`. */
export async function filled(items, options?, library?) {
  const world = await createQueueWorld(library);
  const queue = await world.open(options);
  await Promise.all(items.map((item) => queue.enqueue(item)));
  return { world, queue };
}

export const counts = (readyCount, activeCount = 0, failedCount = 0) => ({
  readyCount,
  activeCount,
  failedCount,
});

export async function collect(iterable) {
  const values = [];
  for await (const value of iterable) values.push(value);
  return values;
}

/** Consumes a queue until its end, and gives the items in the order that they came. */
export async function drain(queue) {
  const values = [];
  await queue.process((value) => values.push(value));
  return values;
}

export const range = (length) => Array.from({ length }, (_, index) => index);
