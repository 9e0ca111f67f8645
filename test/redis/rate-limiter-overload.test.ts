// More calls than the limit allows, slow processes, and long logs and lines.
import { setTimeout as sleep } from 'node:timers/promises';
import { RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import {
  arriveAt,
  createLimiterWorld,
  fullestWindow,
  HOUR,
  KEY,
  shortestSpan,
  totalOf,
  withDelays,
} from './support/limiters.js';
import { range } from './support/queues.js';

/** A limiter whose replies each take `ms`. */
const distant = async (world, ms, limit, interval) =>
  new RedisRateLimiter(
    withDelays(await world.connect(), { after: () => ms }),
    'shared',
    limit,
    interval,
  );

/** Keeps `inFlight` calls waiting until `cancelWaiters`, and notes when each starts. */
function keepBusy(limiter, inFlight, count = 1) {
  const starts = [];
  const loop = async () => {
    for (;;) await limiter.run(() => starts.push({ time: performance.now(), count }), { count });
  };
  for (const _ of range(inFlight)) loop().catch(() => {});
  return starts;
}

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('a grant goes to the next call if the one that asked for it has left', async () => {
    const world = await createLimiterWorld(library);
    const { client, proxy } = await world.connectThroughProxy();
    const limiter = new RedisRateLimiter(client, 'shared', 1, HOUR);
    // Slow replies make the limiter patient enough for the one that is held below.
    for (const _ of range(4)) {
      proxy.links[0].holdReplies();
      await Promise.all([limiter.tryWait(0), sleep(300).then(proxy.links[0].passReplies)]);
    }
    proxy.links[0].holdReplies();
    const controller = new AbortController();
    const first = track(limiter.wait({ signal: controller.signal }));
    await world.untilUsed(1);
    const next = limiter.run(() => 'ran');
    controller.abort();
    const before = await world.scriptCalls();
    proxy.links[0].passReplies();
    expect([await next, first.status]).toEqual(['ran', 'rejected']);
    expect(await world.scriptCalls()).toBe(before);
  });

  it('calls start, here and elsewhere, while far more arrive and time out', async () => {
    const world = await createLimiterWorld(library);
    const { starts, stop } = arriveAt(await distant(world, 20, 1, 100), 300, () => ({
      timeout: 500,
    }));
    await sleep(600);
    const other = await world.open(1, 100);
    const others = [];
    for (const _ of range(5))
      await other.run(() => others.push({ time: performance.now(), count: 1 }));
    const before = starts.length;
    await expect.poll(() => starts.length).toBeGreaterThan(before + 10);
    stop();
    expect(fullestWindow([...starts, ...others], 99.5)).toBe(1);
  });
});

it('a process with slow replies gets turns, and leaves the others most of the time', async () => {
  const world = await createLimiterWorld();
  const limiters = [await distant(world, 300, 1, 20)];
  for (const _ of range(3)) limiters.push(await world.open(1, 20));
  const [slow, ...quick] = limiters.map((limiter) => keepBusy(limiter, 4));
  await expect.poll(() => slow.length, { timeout: 20_000 }).toBeGreaterThanOrEqual(2);
  limiters.forEach((limiter) => limiter.cancelWaiters());
  // Its turn takes two round trips. With a quarter of the time, its turns would be 2,400 ms apart.
  expect(slow[1].time - slow[0].time).toBeGreaterThan(2400);
  for (const starts of quick) expect(starts.length).toBeGreaterThan(20);
  expect(fullestWindow([slow, ...quick].flat(), 19.5)).toBe(1);
});

it('a process that is late for its turn sits out the next ones', async () => {
  const world = await createLimiterWorld();
  const quick = await world.open(1, 20);
  const starts = keepBusy(quick, 4);
  const { client, proxy } = await world.connectThroughProxy();
  const blocked = new RedisRateLimiter(client, 'shared', 1, 20);
  const own = keepBusy(blocked, 4);
  await expect.poll(() => own.length).toBeGreaterThan(5);
  // It hears of its turn late, as if its event loop were blocked. Its round trips stay short.
  proxy.links[1].holdReplies();
  await expect.poll(() => performance.now() - starts.at(-1).time).toBeGreaterThan(500);
  proxy.links[1].passReplies();
  const [ownBefore, before] = [own.length, starts.length];
  await expect.poll(() => starts.length).toBeGreaterThan(before + 20);
  [quick, blocked].forEach((limiter) => limiter.cancelWaiters());
  expect(own.length - ownBefore).toBeLessThan(7);
});

it('a turn that must match a large count is granted at once', async () => {
  const world = await createLimiterWorld();
  const [small, large] = [await world.open(100, 1000), await world.open(100, 1000)];
  await large.wait({ count: 100 });
  const waits = range(100).map(() => small.wait());
  await world.untilInLine(1);
  const last = track(large.wait({ count: 100 }));
  await Promise.all([world.untilInLine(2), world.untilSubscribers(2)]);
  const before = await world.scriptCalls();
  await Promise.all(waits);
  expect([last.status, (await world.scriptCalls()) - before < 15]).toEqual(['pending', true]);
  large.cancelWaiters();
});

it('a process that takes over a second to answer keeps its place', async () => {
  const world = await createLimiterWorld();
  const quick = await world.open(1, 20);
  keepBusy(quick, 4);
  const client = withDelays(await world.connect(), { before: () => 1100 });
  const slow = new RedisRateLimiter(client, 'shared', 1, 20);
  expect(await slow.run(() => 'ran', { timeout: 20_000 })).toBe('ran');
  quick.cancelWaiters();
});

it('a new process never exceeds the limit, however slow its first replies are', async () => {
  const world = await createLimiterWorld();
  const limiters = [await world.open(40, 100), await distant(world, 150, 40, 100)];
  const starts = limiters.map((limiter) => keepBusy(limiter, 80));
  await expect.poll(() => starts[1].length).toBeGreaterThan(40);
  limiters.forEach((limiter) => limiter.cancelWaiters());
  expect(fullestWindow(starts.flat(), 99.5)).toBe(40);
});

it.each([
  ['in bursts', 10_000, 500, false],
  ['a little at a time', 400, 400, true],
])(
  'small and large counts get about half each, if room comes %s',
  async (_, limit, interval, isSpread) => {
    const world = await createLimiterWorld();
    const [small, large] = [await world.open(limit, interval), await world.open(limit, interval)];
    const steps = isSpread ? 40 : 1;
    for (const _ of range(steps))
      await Promise.all([small.wait({ count: limit / steps }), sleep(10)]);
    const starts = [keepBusy(small, limit), keepBusy(large, limit / 100, 100)];
    await expect.poll(() => totalOf(starts.flat()), { timeout: 20_000 }).toBeGreaterThan(6 * limit);
    [small, large].forEach((limiter) => limiter.cancelWaiters());
    const share = totalOf(starts[0]) / totalOf(starts.flat());
    expect(share).toBeGreaterThan(0.35);
    expect(share).toBeLessThan(0.65);
  },
);

describe('no command reads more than a few pages', () => {
  /** Stores a log of `count` calls that were made `age` ms ago, as a limiter with `interval` would. */
  async function storeLog({ admin }, count, age, interval) {
    const at = (Date.now() - age) * 1000;
    await admin.hset(KEY, Object.fromEntries(range(count).map((index) => [index + 1, `${at} 1`])));
    const span = interval * 1000;
    await admin.hset(KEY, 'header', `${count} 1 ${count + 1} ${at} ${span} ${at + 2 * span} 0`);
  }

  /** Runs `action` with limiters from `open`, and checks the reads of each of their commands. */
  async function expectShortCommands(world, action) {
    const reads = [];
    const client = interceptScripts(await world.connect(), async (_, send) => {
      const before = await world.callsOf('hget');
      return await send().finally(async () => reads.push((await world.callsOf('hget')) - before));
    });
    await action((limit, interval) => new RedisRateLimiter(client, 'shared', limit, interval));
    expect(Math.max(...reads)).toBeGreaterThan(0);
    expect(Math.max(...reads)).toBeLessThan(1000);
  }

  it('of a long log, after the limit is halved', async () => {
    const world = await createLimiterWorld();
    await storeLog(world, 40_000, 0, 3000);
    await expectShortCommands(world, async (open) => {
      const limiter = open(20_000, 3000);
      expect(await limiter.tryWait()).toBe(false);
      await limiter.wait({ count: 20_000 });
    });
  });

  it('of a long log that has expired, and a try still gets the right answer', async () => {
    const world = await createLimiterWorld();
    await storeLog(world, 20_000, 2 * HOUR, HOUR);
    await expectShortCommands(world, async (open) =>
      expect(await open(9, HOUR).tryWait(9)).toBe(true),
    );
  });

  it('for any number of intervals', async () => {
    const world = await createLimiterWorld();
    await storeLog(world, 5000, HOUR / 2, HOUR);
    await expectShortCommands(world, async (open) => {
      const limiters = range(40).map((index) => open(80, 60_000 + index));
      for (const limiter of [...limiters, ...limiters]) expect(await limiter.tryWait()).toBe(true);
      expect(await limiters[0].tryWait()).toBe(false);
      expect([await open(5080, HOUR).tryWait(), await open(5081, HOUR).tryWait()]).toEqual([
        false,
        true,
      ]);
    });
  });

  it('of a line that many waits have left', async () => {
    const world = await createLimiterWorld();
    const later = (Date.now() + HOUR) * 1000;
    await world.admin.hset(KEY, { line: `1 20001 ${later} 5 5` });
    await expectShortCommands(world, async (open) =>
      expect(await open(5, HOUR).tryWait(5)).toBe(true),
    );
    expect(await world.admin.hexists(KEY, 'line')).toBe(0);
  });
});

describe('counts near 2 ** 53', () => {
  const MOST = Number.MAX_SAFE_INTEGER;

  it('can wait in line together', async () => {
    const { open } = await createLimiterWorld();
    const limiters = await Promise.all(range(4).map(() => open(MOST, 30)));
    const starts = [];
    const call = (index) => {
      const count = MOST - 2 * index;
      return limiters[index % 4].run(() => starts.push(performance.now()), { count });
    };
    await Promise.all(range(16).map(call));
    expect(shortestSpan(starts, 1)).toBeGreaterThan(29.5);
  });

  it('wait until the longest interval has room for an exact total', async () => {
    const { open, scriptCalls } = await createLimiterWorld();
    const [long, short] = [await open(MOST, 500), await open(MOST, 10)];
    const begin = await long.run(() => performance.now(), { count: MOST - 1 });
    const before = await scriptCalls();
    expect((await short.run(() => performance.now(), { count: 3 })) - begin).toBeGreaterThan(499);
    expect((await scriptCalls()) - before).toBeLessThan(20);
    expect([await long.tryWait(MOST - 2), await long.tryWait(MOST - 3)]).toEqual([false, true]);
  });
});
