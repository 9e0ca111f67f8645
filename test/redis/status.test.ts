import { RedisLock, RedisReaderWriterLock, RedisSemaphore } from '@asyncex/redis';
import { expect, it } from 'vitest';
import { track } from '../support/async.js';
import { createWorld } from './support/world.js';

it.each(['ioredis', 'redis'])('%s counts the guards and waits of every client', async (library) => {
  const world = await createWorld(library);
  const client = await world.connect();
  const [mine, theirs] = [client, world.admin].map((each) => new RedisSemaphore(each, 'pool', 5));
  expect(await mine.status()).toEqual({ holderCount: 0, waiterCount: 0 });
  expect(await world.admin.dbsize()).toBe(0);
  await Promise.all([mine.lock({ count: 3 }), theirs.lock()]);
  [mine, theirs, theirs].forEach((each) => track(each.lock({ count: 3 })));
  await world.untilQueued(3);
  expect(await mine.status()).toEqual({ holderCount: 2, waiterCount: 3 });

  const lock = new RedisReaderWriterLock(client, 'orders');
  await (await lock.upgradeableReaderLock()).upgrade();
  expect(await lock.status()).toEqual({ holderCount: 2, waiterCount: 0 });
});

it('leaves out what has expired, and writes nothing', async () => {
  const { admin } = await createWorld();
  const [past, future] = [Date.now() - 1000, Date.now() + 60_000];
  await admin.hset('asyncex:v1:{96}:state:orders', {
    header: `lock 3 2 0 0 1 ${past} ${future}`,
    'dead:1': `held 1 exclusive 1 ${past}`,
    'dead:2': `queued 2 exclusive 1 ${past}`,
    'other:1': `queued 3 exclusive 1 ${future}`,
  });
  const changes = async () => /changes_since_last_save:\d+/.exec(await admin.info())[0];
  const before = await changes();
  expect(await new RedisLock(admin, 'orders').status()).toEqual({ holderCount: 0, waiterCount: 1 });
  expect(await changes()).toBe(before);
});
