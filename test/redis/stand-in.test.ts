// A client with default settings stays on a dead connection, and on a former master. We move on.
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { close, MAJORS } from './support/clients.js';
import { HOUR } from './support/limiters.js';
import { startAnsweringProxy, startNarrowProxy, startProxy } from './support/proxy.js';
import { LONG } from './support/queues.js';
import { host } from './support/server.js';
import { createClusterSetUp, createSentinelSetUp } from './support/topologies.js';
import { createWorld, untilReplicated } from './support/world.js';

const soon = { timeout: 15_000 };
const untilConnections = ({ admin }, count) =>
  expect.poll(() => admin.info('clients'), soon).toContain(`connected_clients:${count}\r`);

/** A service that consumes a queue and holds a lock. `expectToWork` has it do one more of everything. */
async function startService(client, name) {
  const arrived = [];
  const queue = new RedisProducerConsumerQueue(client, name);
  const run = track(queue.process((item) => arrived.push(item), { onError() {} }));
  const guard = await new RedisLock(client, `${name} leader`).lock();
  async function expectToArrive(item) {
    await expect.poll(() => arrived, soon).toContain(item);
    expect([run.status, guard.isHeld]).toEqual(['pending', true]);
  }
  await queue.enqueue('first');
  await expectToArrive('first');
  await expect.poll(() => queue.status()).toMatchObject({ activeCount: 0 });
  return {
    expectToArrive,
    async expectToWork() {
      await new RedisLock(client, name, soon).withLock(() => queue.enqueue('next', soon));
      await new RedisRateLimiter(client, name, 1, HOUR, soon).wait();
      await expectToArrive('next');
    },
  };
}

describe.each([...MAJORS, 'ioredis 5.0', 'redis 5.0'])('%s', (library) => {
  async function behindProxy(options?) {
    const world = await createWorld();
    const proxy = await world.own(startProxy(world.server.port));
    return { world, proxy, client: await world.connectPlainly(library, proxy.port, options) };
  }

  it('resumes a consumer whose connections have gone silent, and leaves none open', async () => {
    const { world, proxy, client } = await behindProxy();
    const service = await startService(client, 'jobs');
    await world.untilSubscribers(1);
    const silent = [...proxy.links];
    proxy.silenceAll();
    await new RedisProducerConsumerQueue(world.admin, 'jobs').enqueue('from elsewhere');
    await service.expectToArrive('from elsewhere');
    await service.expectToWork();
    close(client);
    for (const link of silent) link.drop();
    await untilConnections(world, 1);
  });

  it('follows a failover behind one address', async () => {
    const { world, proxy, client } = await behindProxy();
    const replica = await world.addReplica();
    const service = await startService(client, 'jobs');
    await untilReplicated(world.admin);
    const promoted = await world.connectPlainly('ioredis', replica.port);
    await promoted.replicaof('NO', 'ONE');
    await world.admin.replicaof(host, replica.port);
    proxy.leadTo(replica.port);
    await service.expectToWork();
    expect(await promoted.keys('*:rate:*')).toHaveLength(1);

    const newcomer = await world.connectPlainly(library);
    await expect(new RedisLock(newcomer, 'orders').lock()).rejects.toThrow(/READONLY.*replica/s);
  });
});

describe.each(MAJORS)('%s', (library) => {
  it('follows its address to a promoted replica, although the old master takes writes', async () => {
    const world = await createWorld();
    const replica = await world.addReplica();
    const proxy = await world.own(startProxy(world.server.port));
    const client = await world.connectPlainly(library, proxy.port);
    const queue = new RedisProducerConsumerQueue(client, 'jobs');
    await queue.enqueue('before');
    const promoted = await world.connectPlainly('ioredis', replica.port);
    await promoted.replicaof('NO', 'ONE');
    proxy.leadTo(replica.port);
    await queue.enqueue('after', soon);
    const { readyCount } = await new RedisProducerConsumerQueue(promoted, 'jobs').status();
    expect(readyCount).toBe(2);
  });

  it('works beside a client that is in BLPOP, and goes back to it afterwards', async () => {
    const world = await createWorld();
    const client = await world.connectPlainly(library);
    const lock = new RedisLock(client, 'orders', { lease: LONG });
    const queue = new RedisProducerConsumerQueue(client, 'jobs');
    await lock.withLock(() => queue.enqueue('before'));
    const id = await (client.clientId?.() ?? client.client('ID'));
    const popped = client.blPop?.('list', 0) ?? client.blpop('list', 0);
    const counted = client.incr('counter');
    await Promise.all([lock.withLock(() => {}), queue.enqueue('during')]);

    await world.admin.rpush('list', 'value');
    expect([Object.values(await popped), await counted]).toEqual([['list', 'value'], 1]);
    expect(await (client.clientId?.() ?? client.client('ID'))).toBe(id);
    // Our own commands behind BLPOP have run by now, and must have left nothing behind.
    await world.untilClaims(0);
    expect(await queue.status()).toMatchObject({ readyCount: 2 });
    await untilConnections(world, 2);
    await lock.withLock(() => {});
  });

  it('keeps to a database that was chosen with select', async () => {
    const world = await createWorld();
    await world.admin.set('something', 'in database 0');
    const proxy = await world.own(startProxy(world.server.port));
    const client = await world.connectPlainly(library, proxy.port);
    await client.select(3);
    const queue = new RedisProducerConsumerQueue(client, 'jobs');
    await queue.enqueue('before');
    proxy.silenceAll();
    await queue.enqueue('after', soon);
    expect([await world.admin.dbsize(), (await queue.status()).readyCount]).toEqual([1, 2]);
  });

  it('does not guess the database if the client has selected another since its first use', async () => {
    const world = await createWorld();
    const client = await world.connectPlainly(library);
    const queue = new RedisProducerConsumerQueue(client, 'jobs');
    await queue.status();
    await client.select(3);
    await queue.enqueue('before');
    const popped = client.blPop?.('list', 3) ?? client.blpop('list', 3);
    await Promise.all([popped, queue.enqueue('during')]);
    expect((await world.admin.info('keyspace')).match(/^db\d+/gm)).toEqual(['db3']);
  });

  it('waits while a proxy says that it cannot reach its server', async () => {
    const world = await createWorld();
    const proxy = await world.own(startAnsweringProxy(world.server.port, 'ERR Connection refused'));
    const service = await startService(await world.connectPlainly(library, proxy.port), 'jobs');
    proxy.isDown = true;
    await new RedisProducerConsumerQueue(world.admin, 'jobs').enqueue('from elsewhere');
    await expect.poll(() => proxy.refusals).toBeGreaterThan(4);
    proxy.isDown = false;
    await service.expectToArrive('from elsewhere');
  });
});

it('commands that were stuck behind BLPOP do not reach the next queue of their name', async () => {
  const world = await createWorld();
  const client = await world.connectPlainly('ioredis');
  const [queue, empty] = ['jobs', 'empty'].map(
    (name) => new RedisProducerConsumerQueue(client, name),
  );
  await queue.status();
  const popped = client.blpop('list', 0);
  await Promise.all([queue.enqueue('item'), queue.completeAdding(), empty.completeAdding()]);
  await Promise.all([queue.delete(), empty.delete()]);
  await world.admin.rpush('list', 'value');
  await Promise.all([popped, client.ping()]);
  const untouched = { readyCount: 0, isAddingCompleted: false };
  expect([await queue.status(), await empty.status()]).toMatchObject([untouched, untouched]);
});

it.each(['ioredis', 'redis'])(
  '%s does not take a slow transfer for a silent connection',
  async (library) => {
    const world = await createWorld();
    const proxy = await world.own(startNarrowProxy(world.server.port, 300_000));
    const queue = new RedisProducerConsumerQueue(
      await world.connectPlainly(library, proxy.port),
      'jobs',
    );
    const item = 'x'.repeat(900_000);
    await queue.enqueue(item);
    expect(proxy.connectionCount()).toBe(1);
    // Nothing says that this reply will be large, so its first attempt is given up.
    expect((await queue.receive()).value === item).toBe(true);
  },
);

it('a delete that was stuck behind BLPOP spares the next queue of that name', async () => {
  const world = await createWorld();
  const client = await world.connectPlainly('ioredis');
  const queue = new RedisProducerConsumerQueue(client, 'jobs');
  await queue.enqueue('old');
  const popped = client.blpop('list', 0);
  await queue.delete();
  expect(await queue.status()).toMatchObject({ readyCount: 0 });
  await queue.enqueue('new');
  await world.admin.rpush('list', 'value');
  await popped;
  // The first copy of the command has run by the time that a later one is answered.
  await client.ping();
  expect(await queue.status()).toMatchObject({ readyCount: 1 });
});

it('rejects waits with WRONGPASS however rarely the client tries to reconnect', async () => {
  const world = await createWorld();
  await world.admin.config('SET', 'requirepass', 'old');
  const clients = await Promise.all(
    MAJORS.map((library) => world.connectPlainly(library, undefined, { password: 'old' })),
  );
  for (const client of clients) await new RedisLock(client, 'orders').status();
  await world.admin.config('SET', 'requirepass', 'new');
  await world.admin.client('KILL', 'TYPE', 'normal');
  // From its eighth attempt on, ioredis 6 waits over five seconds between two.
  await expect.poll(() => clients[0].retryAttempts, soon).toBe(8);
  await Promise.all(
    clients.map((client) =>
      expect(new RedisLock(client, 'orders', soon).lock()).rejects.toThrow(/^WRONGPASS/),
    ),
  );
});

it.each([
  ['Sentinel', createSentinelSetUp],
  ['Cluster', createClusterSetUp],
])('with %s, resumes work when the connections to the master go silent', async (_, create) => {
  const setUp = await create();
  const world = await createWorld();
  const proxy = await world.own(startProxy(setUp.master.port));
  const map = { [`${host}:${setUp.master.port}`]: { host, port: proxy.port } };
  const services = await Promise.all(
    setUp.libraries.map(async (library) =>
      startService(await setUp.connect(library, { natMap: map, nodeAddressMap: map }), library),
    ),
  );
  proxy.silenceAll();
  await Promise.all(services.map((service) => service.expectToWork()));
});
