// What we ask of a server before we trust it, and servers that are unusual.
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { createMultiDbClient } from 'redis';
import { describe, expect, it } from 'vitest';
import { runs32BitDebian } from '../../scripts/debian.js';
import { markedBlock } from '../support/manual.js';
import { MAJORS } from './support/clients.js';
import { HOUR } from './support/limiters.js';
import { startAnsweringProxy } from './support/proxy.js';
import { drain, LONG } from './support/queues.js';
import { host, start32BitServer, startOldestServer, startServer } from './support/server.js';
import { createClusterSetUp, createSentinelSetUp } from './support/topologies.js';
import { createWorld, createWorldOn } from './support/world.js';

const callsOn = (client, options?, name = 'orders') => [
  new RedisLock(client, name, options).withLock(() => {}),
  new RedisProducerConsumerQueue(client, name, options).enqueue('item'),
  new RedisRateLimiter(client, name, 10, HOUR, options).wait(),
];

const expectAllToReject = (calls, message) =>
  Promise.all(calls.map((call) => expect(call).rejects.toThrow(message)));

describe.each(MAJORS)('%s', (library) => {
  async function asUser(world, ...rule) {
    await world.admin.acl('SETUSER', 'app', 'on', '>test', '~*', '&*', '+@all', ...rule);
    return world.connectPlainly(library, undefined, { username: 'app', password: 'test' });
  }

  it('is refused without INFO, unless the options accept both risks', async () => {
    const world = await createWorld();
    // ioredis itself sends INFO as it connects, and warns if that is refused.
    const client = await asUser(world);
    await world.admin.acl('SETUSER', 'app', '-info');
    for (const options of [undefined, { replicas: 0 }, { allowEviction: true }]) {
      const message = /refuses INFO.*Allow INFO.*replicas: 0 and allowEviction: true/;
      await expectAllToReject(callsOn(client, options), message);
    }
    expect(await world.scriptCalls()).toBe(0);
    await Promise.all(callsOn(client, { replicas: 0, allowEviction: true }));
  });

  it('is refused without WAIT only if the server has a replica', async () => {
    const world = await createWorld();
    await Promise.all(callsOn(await asUser(world, '-wait')));
    await world.addReplica();
    await world.admin.flushall();
    const client = await asUser(world, '-wait');
    await expectAllToReject(callsOn(client), /refuses WAIT.*Allow WAIT.*replicas: 0/);
    expect(await world.admin.dbsize()).toBe(0);
    await Promise.all(callsOn(client, { replicas: 0 }));
    await world.admin.acl('SETUSER', 'app', '+wait');
    await expect.poll(() => Promise.all(callsOn(client)).catch(String)).toHaveLength(3);
  });

  it('sends nothing while idle, and then sends INFO with a command without waiting for it', async () => {
    const world = await createWorld(library);
    const { client, proxy } = await world.connectThroughProxy();
    const lock = new RedisLock(client, 'orders');
    await lock.withLock(() => {});
    const idleTimes = async () => (await world.admin.client('LIST')).match(/idle=\d+/g);
    await expect.poll(idleTimes).toContain('idle=3');
    await world.admin.config('RESETSTAT');
    proxy.links[0].holdReplies();
    const locking = lock.lock();
    await world.untilClaims(1);
    // The stand-in would have taken the lock on a connection of its own.
    expect([await world.callsOf('info'), proxy.links.length]).toEqual([1, 1]);
    proxy.links[0].passReplies();
    await locking;
  });
});

it('a redis client of the manual’s user follows select, given the addition for databases', async () => {
  const world = await createWorld('redis');
  await world.addReplica();
  await world.addUser('limits', 'databases');
  const client = await world.connect({ username: 'limits', password: 'PASSWORD' });
  await client.select(3);
  await new RedisRateLimiter(client, 'api', 10, HOUR).wait();
  expect((await world.admin.info('keyspace')).match(/^db\d+/gm)).toEqual(['db3']);
});

it('the manual’s rule for sentinels lets calls go on without a replica', async () => {
  const { sentinels, replica, libraries, connect } = await createSentinelSetUp();
  const [, ...rule] = markedBlock('acl-sentinels').trim().split(' ');
  for (const { admin } of sentinels) await admin.acl(...rule);
  await replica.kill();
  const [username, password] = ['clients', 'PASSWORD'];
  const options = {
    sentinelUsername: username,
    sentinelPassword: password,
    sentinelClientOptions: { username, password },
  };
  const lock = async (library) => new RedisLock(await connect(library, options), library).lock();
  await Promise.all(libraries.map(lock));
  for (const { admin } of sentinels) {
    expect(await admin.client('LIST')).toMatch(/cmd=sentinel.*user=clients/);
  }
});

it('ioredis 5 goes on after a drop, even if it does not resend unanswered commands', async () => {
  const world = await createWorld('ioredis 5');
  const options = { autoResendUnfulfilledCommands: false };
  const { client, proxy } = await world.connectThroughProxy(options);
  const lock = new RedisLock(client, 'orders');
  await lock.withLock(() => {});
  proxy.links[0].holdReplies();
  const locking = lock.lock();
  await world.untilClaims(1);
  proxy.dropAll();
  expect((await locking).isHeld).toBe(true);
});

describe.each(['ioredis', 'ioredis 5'])('%s', (library) => {
  it.each([
    ['may not select it', 3, '-select'],
    ['has no such database', 99, '+select'],
  ])('names its database if it %s, and writes nothing', async (_, db, rule) => {
    const world = await createWorld();
    await world.admin.acl('SETUSER', 'app', 'on', '>test', '~*', '&*', '+@all', rule);
    const options = { username: 'app', password: 'test', db };
    const client = await world.connectPlainly(library, undefined, options);
    await expectAllToReject(callsOn(client), `could not select database ${db}`);
    expect(await world.admin.dbsize()).toBe(0);
  });
});

it('a 32-bit server has one holder, a quota and every item', async ({ skip }) => {
  skip(!runs32BitDebian, 'Only Debian on x86 has a 32-bit server to install');
  const world = await createWorldOn(await start32BitServer(), 'ioredis');
  expect(await world.admin.info('server')).toContain('arch_bits:32');
  for (const library of MAJORS) {
    const client = await world.connectPlainly(library);
    const lock = new RedisLock(client, library);
    const guard = await lock.lock();
    expect(await lock.tryLock()).toBeUndefined();
    const next = lock.lock();
    await world.untilQueued(1);
    await guard.release();
    expect([guard.fence > 2 ** 50, (await next).fence > guard.fence]).toEqual([true, true]);

    const limiter = new RedisRateLimiter(client, library, 2 ** 40, HOUR);
    expect([await limiter.tryWait(2 ** 40), await limiter.tryWait()]).toEqual([true, false]);

    const queue = new RedisProducerConsumerQueue(client, library, { maxAttempts: 1 });
    await Promise.all(['bad', 'held', 'ready'].map((item) => queue.enqueue(item)));
    await (await queue.receive()).fail();
    const held = await queue.receive();
    expect(await queue.retryFailed('all')).toBe(1);
    await Promise.all([held.ack(), queue.completeAdding()]);
    expect(await drain(queue)).toEqual(['ready', 'bad']);
  }
});

it.each([startServer, startOldestServer])(
  'a server that keeps TIME from scripts is named',
  async (start) => {
    const world = await createWorldOn(await start('--rename-command', 'TIME', ''), 'ioredis');
    for (const library of MAJORS) {
      const message = /cannot call TIME.*ElastiCache Serverless/s;
      await expectAllToReject(callsOn(await world.connectPlainly(library)), message);
    }
    expect(await world.admin.dbsize()).toBe(0);
  },
);

it.each(MAJORS)('%s blames the braces in a name for CROSSSLOT', async (library) => {
  // Redis Software cannot be installed here, so a proxy gives its answer.
  const world = await createWorld();
  const error = "ERR CROSSSLOT Keys in request don't hash to the same slot (command='evalsha')";
  const proxy = await world.own(startAnsweringProxy(world.server.port, error));
  const client = await world.connectPlainly(library, proxy.port);
  await new RedisLock(client, 'orders').status();
  proxy.isDown = true;
  const { message } = await new RedisLock(client, 'user:{7}').lock().catch((error) => error);
  expect(message).toMatch(/Remove the braces from the name.*Redis Software/);
  expect(message).not.toMatch(/keyPrefix/);
});

it('a Cluster blames a keyPrefix that has empty braces', async () => {
  const { connect } = await createClusterSetUp();
  const lock = new RedisLock(await connect('ioredis', { keyPrefix: '{}' }), 'orders');
  await expect(lock.lock()).rejects.toThrow(/CROSSSLOT.*keyPrefix/);
});

it('the constructors refuse a multi-database client', async () => {
  const { server } = await createWorld();
  const databases = [{ options: { socket: { host, port: server.port } } }];
  const made = createMultiDbClient({ databases });
  for (const client of [made, made.client] as any) {
    expect(() => new RedisLock(client, 'orders')).toThrow(/multi-database client.*createClient/);
  }
});

it('a name has at most 64 KiB', async () => {
  const { admin } = await createWorld();
  await Promise.all(callsOn(admin, { lease: LONG }, 'é'.repeat(2 ** 15)));
  for (const name of ['x'.repeat(2 ** 16 + 1), `${'é'.repeat(2 ** 15)}x`, 'x'.repeat(2 ** 28)]) {
    for (const make of [
      () => new RedisLock(admin, name),
      () => new RedisProducerConsumerQueue(admin, name),
      () => new RedisRateLimiter(admin, name, 1, 1),
    ]) {
      expect(make).toThrow(RangeError);
      expect(make).toThrow(/name must be at most 64 KiB/);
    }
  }
});
