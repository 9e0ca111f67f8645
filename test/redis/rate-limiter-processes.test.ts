import { RedisRateLimiter } from '@asyncex/redis';
import { expect, it, onTestFinished } from 'vitest';
import { CLIENT_SOURCE, MARGIN, startLimitedApi, startsInPauses } from '../support/limited-api.js';
import { createLimiterWorld, HOUR } from './support/limiters.js';
import { range } from './support/queues.js';
import { createClusterSetUp, createSentinelSetUp } from './support/topologies.js';
import { untilReplicated } from './support/world.js';

/** One round trip, as a process on a busy test machine sees it. A ban lasts 1,000 ms. */
const ROUND_TRIP = 300;

it('three processes fetch 500 pages within one quota, although one is killed', async () => {
  const { spawn, admin } = await createLimiterWorld();
  const quota = { limit: 100, interval: 1000 };
  const { url, seen } = await startLimitedApi({ requests: quota }, 140);
  const events = [];
  function start(library, pages) {
    const settings = { ...quota, interval: quota.interval + MARGIN, source: CLIENT_SOURCE };
    const peer = spawn('fetch', { ...settings, library, url, pages }, 'limiter-peer.js');
    peer.child.on('message', (event) => events.push(event));
    return peer;
  }
  const shareOf = (index) => range(500).filter((page) => page % 3 === index);
  const [victim, ...others] = ['ioredis', 'ioredis', 'redis'].map((library, index) =>
    start(library, shareOf(index)),
  );
  const served = () => shareOf(0).filter((page) => seen.pages.has(page)).length;
  await expect.poll(served, { timeout: 30_000 }).toBeGreaterThan(50);
  victim.child.kill('SIGKILL');
  await victim.exited;
  const rest = shareOf(0).filter((page) => !seen.pages.has(page));
  expect(rest).not.toEqual([]);
  others.push(start('redis', rest));
  expect(await Promise.all(others.map(({ exited }) => exited))).toEqual([0, 0, 0]);

  const [starts, pauses] = ['start', 'pause'].map((key) =>
    events.flatMap((each) => each[key] ?? []),
  );
  expect({ ...seen, pages: seen.pages.size }).toEqual({ pages: 500, overQuota: 0, bans: 3 });
  expect(pauses.length).toBeGreaterThanOrEqual(3);
  expect(startsInPauses(starts, pauses, ROUND_TRIP)).toEqual([]);
  await expect.poll(() => admin.keys('*')).toEqual([]);
});

it('a process that dies first in line holds up the others for seconds, not for the interval', async () => {
  const { spawn, open, untilInLine } = await createLimiterWorld();
  const limiter = await open(5, HOUR);
  await limiter.wait();
  const { child } = spawn('wait', { limit: 5, interval: HOUR, count: 5 }, 'limiter-peer.js');
  await untilInLine(1);
  child.kill('SIGKILL');
  expect(await limiter.run(() => 'ran', { timeout: 10_000 })).toBe('ran');
});

it('a pause outlives its process, and does not keep that process alive', async () => {
  const { spawn, open } = await createLimiterWorld();
  expect(await spawn('pause', { limit: 5, interval: 50 }, 'limiter-peer.js').exited).toBe(0);
  expect(await (await open(5, 50)).tryWait()).toBe(false);
});

it.each([
  ['Sentinel', createSentinelSetUp],
  ['Cluster', createClusterSetUp],
])(
  'with %s, both clients keep the window and take turns after the master dies',
  async (_, create) => {
    const setUp = await create();
    const clients = await Promise.all(
      ['ioredis', 'redis'].map((library) => setUp.connect(library)),
    );
    const hourly = clients.map((client) => new RedisRateLimiter(client, 'hourly', 3, HOUR));
    const quick = clients.map((client) => new RedisRateLimiter(client, 'quick', 2, 50));
    onTestFinished(() => quick.forEach((limiter) => limiter.cancelWaiters()));
    const takeTurns = () => Promise.all(range(20).map((i) => quick[i % 2].wait()));
    await Promise.all([takeTurns(), ...hourly.map((limiter) => limiter.wait())]);
    await untilReplicated(setUp.master.admin);
    const turns = takeTurns();
    await setUp.master.kill();
    await Promise.all([turns, ...hourly.map((limiter) => limiter.wait({ count: 0 }))]);
    expect([await hourly[0].tryWait(), await hourly[1].tryWait()]).toEqual([true, false]);
  },
);
