// The client belongs to the user, who must find it as it was.
import { errorMonitor, once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import Mock from 'ioredis-mock';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { close, createBareClient, VERSIONS } from './support/clients.js';
import { startProxy } from './support/proxy.js';
import { LONG } from './support/queues.js';
import { createClusterSetUp } from './support/topologies.js';
import { createWorld } from './support/world.js';

const listenersOf = (client) =>
  client.eventNames().map((name) => [name, client.listenerCount(name)]);
const isUp = (client) => client.isReady ?? client.status === 'ready';

async function connectBare(library, port, options?) {
  const client = await createBareClient(library, port, options);
  onTestFinished(() => void close(client));
  await client.connect();
  return client;
}

describe.each(VERSIONS)('%s', (library) => {
  it('that had no listener still calls those that are added later', async () => {
    const world = await createWorld();
    const proxy = await startProxy(world.server.port);
    onTestFinished(proxy.stop);
    const client = await connectBare(library, proxy.port);
    const before = listenersOf(client);
    const lock = new RedisLock(client, 'orders');
    await lock.withLock(() => {});
    await expect.poll(() => listenersOf(client)).toEqual(before);

    const onError = vi.fn();
    client.on('error', onError);
    proxy.links[0].reset();
    await expect.poll(() => onError.mock.calls.length).toBeGreaterThan(0);
    await lock.withLock(() => {});
  });

  it.each(['locks', 'queues', 'limits'])(
    'keeps to its database, as the manual’s user %s',
    async (username) => {
      const world = await createWorld(library);
      await world.addUser(username);
      const client = await world.connect({ username, password: 'PASSWORD', db: 4, database: 4 });
      const uses = {
        locks: () => new RedisLock(client, 'orders').lock(),
        queues: () => new RedisProducerConsumerQueue(client, 'jobs').enqueue('item'),
        limits: () => new RedisRateLimiter(client, 'api', 1, LONG).wait(),
      };
      await uses[username]();
      expect((await world.admin.info('keyspace')).match(/^db\d+/gm)).toEqual(['db4']);
    },
  );
});

describe.each(VERSIONS.filter((library) => library.startsWith('redis')))('%s', (library) => {
  it('with a command timeout can be closed after a wait was cancelled in an outage', async () => {
    const world = await createWorld(library);
    const timeout = 200;
    const { client, proxy } = await world.connectThroughProxy({ commandOptions: { timeout } });
    const lock = new RedisLock(client, 'orders');
    await lock.withLock(() => {});
    // A command made in a timer is still in the client's queue when the client finds the socket reset.
    await setTimeout();
    proxy.links[0].reset();
    proxy.stop();
    await expect(lock.lock({ timeout: 2 * timeout })).rejects.toThrow(/Timed out/);
    await client.close();
    expect(client.isOpen).toBe(false);
  });
});

describe.each(['ioredis', 'ioredis 5'])('%s without an error listener', (library) => {
  it('gives a timeout its cause, and prints each error once, as it does by itself', async () => {
    const world = await createWorld();
    const print = vi.spyOn(console, 'error').mockImplementation(() => {});
    const client = await connectBare(library, world.server.port, { retryStrategy: () => 20 });
    onTestFinished(() => print.mockRestore());
    await world.server.kill();
    await expect.poll(() => print.mock.calls.length).toBeGreaterThan(0);
    const [ownWords] = print.mock.calls[0];

    const wait = new RedisLock(client, 'orders').lock({ timeout: 300 }).catch((error) => error);
    const onError = vi.fn();
    client.on(errorMonitor, onError);
    print.mockClear();
    expect((await wait).cause.code).toBe('ECONNREFUSED');
    expect(print.mock.calls).toEqual(onError.mock.calls.map(([{ stack }]) => [ownWords, stack]));
    expect(print).toHaveBeenCalled();
  });

  it('gives a timeout its cause although the next attempt to connect is far off', async () => {
    const world = await createWorld(library);
    const client = await world.connect({
      retryStrategy: (attempt) => (attempt === 1 ? 100 : LONG),
    });
    await world.server.kill();
    await expect.poll(() => client.retryAttempts).toBe(2);
    const error = await new RedisLock(client, 'orders')
      .lock({ timeout: 5 })
      .catch((error) => error);
    expect(error.cause.code).toBe('ECONNREFUSED');
  });
});

it('leaves no listener on the nodes of an ioredis Cluster', async () => {
  const { master, connect } = await createClusterSetUp();
  const client = await connect('ioredis');
  const node = client.nodes().find(({ options }) => options.port === master.port);
  await node.ping();
  const closed = once(node, 'close');
  node.disconnect(true);
  await closed;
  expect(isUp(node)).toBe(false);
  await new RedisLock(client, 'orders').withLock(() => {});
  await expect
    .poll(() =>
      client
        .nodes()
        .concat(node)
        .filter((each) => each.listenerCount('ready') > 0),
    )
    .toEqual([]);
});

it('refuses a client that only looks like ioredis', () => {
  for (const client of [new Mock(), new Mock.Cluster([])]) {
    expect(() => new RedisLock(client, 'orders')).toThrow(
      /not from ioredis.*Pass a client of ioredis or redis/,
    );
  }
});
