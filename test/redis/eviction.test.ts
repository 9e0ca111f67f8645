// Servers that evict keys when they are full.
import { createHash } from 'node:crypto';
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { close, MAJORS } from './support/clients.js';
import { HOUR } from './support/limiters.js';
import { drain, LONG, range } from './support/queues.js';
import { releases } from './support/releases.js';
import { startOldestServer } from './support/server.js';
import { createClusterSetUp } from './support/topologies.js';
import { createWorld, createWorldOn } from './support/world.js';

const evicting = (policy) => ['--maxmemory', '5mb', '--maxmemory-policy', policy];
const VOLATILE = evicting('volatile-lru');
const kindsOn = async ({ admin }) =>
  (await admin.keys('asyncex:*')).map((key) => key.split(':')[3]).sort();

/** Uses the server as a cache, until it has evicted every key that it may. */
async function flood({ admin }) {
  const value = 'x'.repeat(10_000);
  await Promise.all(range(1000).map((key) => admin.set(`${key}`, value, 'EX', 3600)));
  await admin.config('SET', 'maxmemory', '1');
  await expect.poll(() => admin.info('keyspace')).toContain('expires=0,');
  await admin.config('SET', 'maxmemory', '5mb');
}

/** Names whose keys have the same hash tag as `orders`, and so share its index of expiry times. */
function neighbours(count) {
  const isNeighbour = (name) => createHash('sha1').update(name).digest('hex').startsWith('96');
  return range(count * 1000)
    .map(String)
    .filter(isNeighbour)
    .slice(0, count);
}

describe.each(MAJORS)('%s', (library) => {
  it('keeps a holder, a waiter, items and a quota on a full volatile-lru server', async () => {
    const world = await createWorld('ioredis', ...VOLATILE);
    const [client, other] = [await world.connectPlainly(library), world.admin];
    const guard = await new RedisLock(client, 'orders').lock();
    const next = track(new RedisLock(client, 'orders').lock());
    await world.untilQueued(1);
    const queue = new RedisProducerConsumerQueue(client, 'jobs');
    await Promise.all(range(100).map((item) => queue.enqueue(item)));
    await new RedisRateLimiter(client, 'api', 1, HOUR).wait();
    expect(await world.admin.info('keyspace')).toContain('expires=0,');

    await flood(world);
    expect(await new RedisLock(other, 'orders').tryLock()).toBeUndefined();
    expect(await new RedisRateLimiter(other, 'api', 1, HOUR).tryWait()).toBe(false);
    expect([guard.isHeld, next.status, await world.queued()]).toEqual([true, 'pending', 1]);
    await queue.completeAdding();
    expect(await drain(queue)).toEqual(range(100));
    await guard.release();
    await next.settled;
    await next.value.release();
  });

  it('refuses an allkeys-lru server before it writes, unless the user accepts the risk', async () => {
    const world = await createWorld('ioredis', ...evicting('allkeys-lru'));
    const client = await world.connectPlainly(library);
    const calls = (options?) => [
      new RedisLock(client, 'orders', options).lock(),
      new RedisLock(client, 'other', options).tryLock(),
      new RedisProducerConsumerQueue(client, 'jobs', options).enqueue('item'),
      new RedisProducerConsumerQueue(client, 'jobs', options).receive(),
      new RedisRateLimiter(client, 'api', 1, HOUR, options).wait(),
      new RedisRateLimiter(client, 'paused', 1, HOUR, options).pauseFor(HOUR),
    ];
    const processing = new RedisProducerConsumerQueue(client, 'jobs').process(() => {});
    await Promise.all(
      [...calls(), processing].map((call) =>
        expect(call).rejects.toThrow(/maxmemory-policy allkeys-lru.*allowEviction: true/),
      ),
    );
    expect([await world.admin.dbsize(), await world.scriptCalls()]).toEqual([0, 0]);
    await Promise.all(calls({ allowEviction: true }));
  });
});

it('follows a change of policy, and still lets a holder renew and release', async () => {
  const world = await createWorld('ioredis', ...evicting('noeviction'));
  const client = await world.connect();
  const guard = await new RedisLock(client, 'leader', { lease: 1500 }).lock();
  const attempt = () => new RedisLock(client, 'orders').withLock(() => 'done').catch(String);
  await world.admin.config('SET', 'maxmemory-policy', 'allkeys-lfu');
  await expect.poll(attempt).toMatch(/allkeys-lfu/);
  await expect.poll(world.scriptCalls).toBeGreaterThan((await world.scriptCalls()) + 3);
  expect(guard.isHeld).toBe(true);
  await guard.release();
  expect(await world.claims()).toBe(0);
  await world.admin.config('SET', 'maxmemory-policy', 'noeviction');
  await expect.poll(attempt).toBe('done');
});

it.each(['allkeys-lru', 'volatile-lru'])(
  'uses expiry as usual with %s but no maxmemory',
  async (policy) => {
    const world = await createWorld('ioredis', '--maxmemory-policy', policy);
    await new RedisLock(await world.connect(), 'orders').lock();
    expect(await kindsOn(world)).toEqual(['fence', 'state']);
    expect(await world.admin.info('keyspace')).toContain('expires=1,');
  },
);

describe('on a volatile-lru server', () => {
  it.each([
    ['the usual server', () => createWorld('ioredis', ...VOLATILE)],
    ['Redis 6.2', async () => createWorldOn(await startOldestServer(...VOLATILE), 'ioredis')],
  ])('later calls sweep what idle names and dead processes leave, on %s', async (_, create) => {
    const world = await create();
    const [dying, lease] = [await world.connect(), 500];
    for (const name of neighbours(10)) {
      await new RedisLock(dying, name, { lease }).lock();
      track(new RedisLock(dying, name, { lease }).lock());
      await new RedisRateLimiter(dying, name, 1, lease).wait();
    }
    await world.untilQueued(10);
    close(dying);
    const lock = new RedisLock(world.admin, 'orders');
    await expect.poll(() => lock.withLock(() => {}).then(() => kindsOn(world))).toEqual(['fence']);
  });

  it('a queue leaves no key after delete', async () => {
    const world = await createWorld('redis', ...VOLATILE);
    const queue = new RedisProducerConsumerQueue(await world.connect(), 'jobs');
    await queue.enqueue('item');
    await queue.delete();
    expect(await kindsOn(world)).toEqual([]);
  });

  it('a call that would add something is still refused when nothing is left to evict', async () => {
    const world = await createWorld('ioredis', ...VOLATILE);
    const client = await world.connect();
    await new RedisRateLimiter(client, neighbours(1)[0], 1, 1).wait();
    await world.admin.config('SET', 'maxmemory', '1');
    await expect(new RedisLock(client, 'orders').lock()).rejects.toThrow(/OOM/);
    await expect(new RedisProducerConsumerQueue(client, 'orders').enqueue(1)).rejects.toThrow(
      /OOM/,
    );
  });

  it('the last release shares the keys, and nothing that it has renewed is swept', async () => {
    const world = await createWorld('ioredis', ...VOLATILE);
    const [client, old, [name]] = [await world.connect(), releases.at(-1), neighbours(1)];
    // Our holder dies first. If it renewed its lease, it would index the waiter's long lease too.
    const dying = await world.connect();
    await new RedisLock(dying, 'orders', { lease: 300 }).lock();
    dying.disconnect();
    const theirs = await new old.RedisLock(world.admin, 'orders', { lease: LONG }).lock();
    const limiter = new RedisRateLimiter(client, 'orders', 2, 300);
    await limiter.wait();
    // This carries the report of that call's start, so the older release is the last to write.
    await limiter.tryWait(0);
    await new old.RedisRateLimiter(world.admin, 'orders', 2, HOUR).pauseFor(HOUR);

    const sweeper = new RedisLock(client, name);
    await expect
      .poll(() => sweeper.withLock(() => {}).then(() => kindsOn(world)))
      .not.toContain('expiries');
    expect(await new RedisLock(client, 'orders').tryLock()).toBeUndefined();
    expect(await new RedisRateLimiter(client, 'orders', 2, 300).tryWait()).toBe(false);
    await theirs.release();
    expect(theirs.signal.aborted).toBe(false);
  });

  it.each(['locks', 'queues', 'limits'])(
    'the manual’s user %s needs its addition',
    async (username) => {
      const world = await createWorld('ioredis', ...VOLATILE);
      await world.addUser(username);
      const client = await world.connect({ username, password: 'PASSWORD' });
      const use = {
        locks: () => new RedisLock(client, 'orders').withLock(() => {}),
        queues: () => new RedisProducerConsumerQueue(client, 'orders').enqueue('item'),
        limits: () => new RedisRateLimiter(client, 'orders', 1, HOUR).wait(),
      }[username];
      await expect(use()).rejects.toThrow(/ACL rule/);
      expect(await world.admin.dbsize()).toBe(0);

      await world.addUser(username, 'volatile');
      await world.admin.acl('LOG', 'RESET');
      await world.admin.set('asyncex:v1:{96}:rate:idle', '');
      await world.admin.zadd('asyncex:v1:{96}:expiries', 1, 'asyncex:v1:{96}:rate:idle');
      await use();
      expect([await world.admin.acl('LOG'), await world.admin.keys('*:idle')]).toEqual([[], []]);
    },
  );

  it('a Cluster moves a held lock and its index to another node', async () => {
    const { master, other, connect, startMigration } = await createClusterSetUp(...VOLATILE);
    const lock = new RedisLock(await connect('ioredis', { keyPrefix: 'app:' }), 'orders');
    const guard = await lock.lock();
    const next = lock.lock();
    await expect.poll(() => master.admin.keys('*')).toHaveLength(4);
    const slot = await master.admin.cluster('KEYSLOT', '{96}');
    const finish = await startMigration(slot, master, other);
    await finish();
    await guard.release();
    await (await next).release();
    expect(await other.admin.keys('*')).toEqual(['app:asyncex:v1:{96}:fence']);
  });
});
