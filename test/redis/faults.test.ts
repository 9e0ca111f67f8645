// Faults that pass by themselves must be waited out, and those that last must be reported with advice.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { FAULTS } from '../../packages/redis/src/connection/faults.js';
import { track } from '../support/async.js';
import { markedBlock } from '../support/manual.js';
import { temporaryDirectory } from '../support/process.js';
import { close, clusterLibraries, createBareClient, VERSIONS } from './support/clients.js';
import { counts, drain, LONG, range } from './support/queues.js';
import {
  addSlots,
  host,
  isAtLeast,
  startClusterNode,
  startOldestServer,
  startServer,
} from './support/server.js';
import { createClusterSetUp, createSentinelSetUp } from './support/topologies.js';
import { createWorld, createWorldOn } from './support/world.js';

const queueOn = (client, options?) => new RedisProducerConsumerQueue(client, 'jobs', options);

/** One wait of each kind, none with a timeout. */
const waitsOn = (client) => [
  new RedisLock(client, 'orders').lock(),
  queueOn(client).enqueue('item'),
  queueOn(client).process(() => {}),
  new RedisRateLimiter(client, 'api', 1, 1000).wait(),
];

const expectAllToReject = (client, message) =>
  Promise.all(waitsOn(client).map((wait) => expect(wait).rejects.toThrow(message)));

/** A client that keeps trying to connect, as one does that the program has not awaited. */
async function connecting(library, port, options?) {
  const client = await createBareClient(library, port, options);
  onTestFinished(() => void close(client));
  client.on('error', () => {});
  client.connect().catch(() => {});
  return client;
}

async function listening(server) {
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

const errorCount = async ({ admin }, code) =>
  Number(
    new RegExp(`errorstat_${code}:count=(\\d+)`).exec(await admin.info('errorstats'))?.[1] ?? 0,
  );

it('docs/redis.md lists every fault, as the code treats it', () => {
  const [lasting, passing] = ['lasting-faults', 'passing-faults'].map(markedBlock);
  const rows = lasting.match(/^\| .*/gm).slice(2);
  expect(rows.map((row) => row.replaceAll('`', ''))).toEqual(
    FAULTS.filter(({ advice }) => advice).map(({ title, advice, passesWith = [] }) => {
      const clients = passesWith.map((kind) => kind[0].toUpperCase() + kind.slice(1)).join(', ');
      return `| ${title.replaceAll('`', '')} | ${advice} | ${clients} |`.replace(/ {2}\|$/, ' |');
    }),
  );
  expect(passing.match(/(?<=^- ).*/gm)).toEqual(
    FAULTS.filter(({ advice }) => !advice).map(({ title }) => title),
  );
});

describe.each(VERSIONS)('%s', (library) => {
  it.each([
    ['a wrong password', { password: 'wrong' }, /^WRONGPASS .*Correct the username and password/],
    ['no password', {}, /(^NOAUTH|unauthenticated) .*Correct the username and password/],
    [
      'a wrong password, without an offline queue',
      { password: 'wrong', enableOfflineQueue: false, disableOfflineQueue: true },
      /^WRONGPASS /,
    ],
  ])('rejects for %s, and works once the server accepts it', async (_, options: any, message) => {
    const world = await createWorld();
    await world.admin.config('SET', 'requirepass', 'right');
    const client = await connecting(library, world.server.port, options);
    await expectAllToReject(client, message);
    await world.admin.acl(
      'SETUSER',
      'default',
      options.password ? `>${options.password}` : 'nopass',
    );
    await expect
      .poll(() => new RedisLock(client, 'orders').status().catch(String))
      .toEqual({
        holderCount: 0,
        waiterCount: 0,
      });
  });

  it('rejects a wait that is queued when the password is changed under it', async () => {
    const world = await createWorld(library);
    await world.admin.config('SET', 'requirepass', 'old');
    await new RedisLock(world.admin, 'orders', { lease: LONG }).lock();
    const wait = new RedisLock(await world.connect({ password: 'old' }), 'orders', {
      lease: 600,
    }).lock();
    await world.untilSubscribers(1);
    await world.admin.config('SET', 'requirepass', 'new');
    await world.admin.client('KILL', 'TYPE', 'normal');
    await expect(wait).rejects.toThrow(/^WRONGPASS/);
  });

  it('gets through a moment in which its user is turned off', async () => {
    const world = await createWorld(library);
    await world.admin.acl('SETUSER', 'app', 'on', '>test', '~*', '&*', '+@all');
    const client = await world.connect({ username: 'app', password: 'test' });
    const guard = await new RedisLock(client, 'orders', { lease: LONG }).lock();
    await queueOn(client).enqueue('item');
    const delivery = await queueOn(client).receive();
    await world.admin.acl('SETUSER', 'app', 'off');
    await world.admin.client('KILL', 'USER', 'app');
    const ends = Promise.all([guard.release(), delivery.ack()]);
    await expect.poll(() => errorCount(world, 'WRONGPASS')).toBeGreaterThan(1);
    await world.admin.acl('SETUSER', 'app', 'on');
    await ends;
    await world.untilClaims(0);
  });

  it('tells a plain client that its server is part of a Cluster', async () => {
    const worlds = await Promise.all(
      [1, 2].map(async () => createWorldOn(await startClusterNode(), library)),
    );
    const [owner, other] = worlds;
    await addSlots(owner.admin, 0, 16383);
    await other.admin.cluster('MEET', host, owner.server.port);
    await expect.poll(() => other.admin.get('a').catch(String)).toMatch(/MOVED/);
    await expectAllToReject(await other.connect(), /^MOVED .*use a Cluster client/);
  });

  it('keeps the class of the client’s error, and leaves the error itself alone', async () => {
    const world = await createWorld(library);
    const client = await world.connect();
    await world.admin.config('SET', 'maxmemory', '1');
    const own = await client.set('a', 'b').catch((error) => error);
    const error = await new RedisLock(client, 'orders').lock().catch((error) => error);
    expect([error.constructor, error.name]).toEqual([own.constructor, own.name]);
    expect(error.message).toMatch(/OOM .*raise its maxmemory$/);
    expect(error.cause.message).not.toMatch(/raise/);
  });
});

// If the server closes the connection during its handshake, redis 5.8 itself never tries again.
describe.each(VERSIONS.filter((library) => library !== 'redis 5.8'))('%s', (library) => {
  it('waits while the server has too many clients', async () => {
    const world = await createWorld();
    await world.admin.config('SET', 'maxclients', '1');
    const wait = new RedisLock(await connecting(library, world.server.port), 'orders').lock();
    const refusals = async () =>
      Number(/rejected_connections:(\d+)/.exec(await world.admin.info('stats'))[1]);
    await expect.poll(refusals).toBeGreaterThan(4);
    await world.admin.config('SET', 'maxclients', '100');
    expect((await wait).isHeld).toBe(true);
  });
});

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it('tells a Cluster client that its server is not part of one', async () => {
    const { server } = await createWorld();
    const { Cluster } = await import('ioredis');
    const { createCluster } = await import('redis');
    const node = { host, port: server.port };
    const client: any =
      library === 'ioredis'
        ? new Cluster([node])
        : createCluster({ rootNodes: [{ socket: node }] });
    onTestFinished(() => void close(client));
    client.on('error', () => {});
    if (library === 'redis') client.connect().catch(() => {});
    await expectAllToReject(client, /cluster support disabled.*use a plain client/);
  });

  it('rejects for a Cluster whose password has changed', async () => {
    const world = await createWorldOn(await startClusterNode(), library);
    await addSlots(world.admin, 0, 16383);
    // A node learns its own address only by meeting one.
    await world.admin.cluster('MEET', host, world.server.port);
    await expect.poll(() => world.admin.cluster('INFO')).toContain('state:ok');
    const client = await clusterLibraries[library](world.server.port);
    onTestFinished(() => void close(client));
    await world.admin.config('SET', 'requirepass', 'new');
    await world.admin.client('KILL', 'TYPE', 'normal');
    await expectAllToReject(client, /NOAUTH/);
  });

  it.each(['before the call', 'with a command in flight'])(
    'does not take the refusal of one Cluster node for that of another, which died %s',
    async (when) => {
      const { master, other, bystander, replica, connect } = await createClusterSetUp();
      const client = await connect(library);
      const lock = new RedisLock(client, 'orders');
      await lock.status();
      // The client picks a node at random, so every node that stays up refuses.
      for (const { admin } of when === 'before the call' ? [bystander] : [other, bystander]) {
        await admin.config('SET', 'requirepass', 'new');
        await admin.client('KILL', 'TYPE', 'normal');
      }
      const killed = Promise.all([replica.kill(), master.kill()]);
      if (when === 'before the call') await killed;
      const error = await lock.lock({ timeout: 2500 }).catch((error) => error);
      expect(error.name).toBe('TimeoutError');
    },
  );

  it('rejects for a master whose password has changed, with Sentinel', async () => {
    const { master, connect } = await createSentinelSetUp();
    const client = await connect(library);
    await master.admin.config('SET', 'requirepass', 'new');
    await master.admin.client('KILL', 'TYPE', 'normal');
    await expectAllToReject(client, /NOAUTH/);
  });

  it('waits for a server that Sentinel has yet to make the master again', async () => {
    const { master, replica, connect } = await createSentinelSetUp();
    const lock = new RedisLock(await connect(library), 'orders');
    await lock.status();
    await master.admin.replicaof(host, replica.port);
    const wait = lock.lock();
    await expect
      .poll(() => master.admin.info('commandstats'))
      .toMatch(/cmdstat_evalsha:.*failed_calls=[2-9]/);
    await master.admin.replicaof('NO', 'ONE');
    expect((await wait).isHeld).toBe(true);
  });

  it('says that a port does not lead to Redis', async () => {
    const answer = (socket) =>
      socket.on('error', () => {}).on('data', () => socket.write('HTTP/1.1 400\r\n\r\n'));
    const client = await connecting(library, await listening(createServer(answer)));
    await expectAllToReject(client, /Correct the client's host and port/);
  });

  it('says that a certificate is refused', async () => {
    const [key, cert] = ['key', 'cert'].map((name) => join(temporaryDirectory(), name));
    const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test'.split(' ');
    execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { stdio: 'pipe' });
    const port = await listening(
      createTlsServer({ key: readFileSync(key), cert: readFileSync(cert) }),
    );
    const options = library === 'ioredis' ? { tls: {} } : { socket: { host, port, tls: true } };
    await expectAllToReject(await connecting(library, port, options), /self.signed.*TLS options/);
  });

  it('says that a subscriber cannot be used', async () => {
    const world = await createWorld(library);
    const client = await world.connect({ protocol: 2, RESP: 2 });
    await client.subscribe('news', () => {});
    await expectAllToReject(client, /not used for SUBSCRIBE/);
  });

  it('does not take a lock’s name for the server’s verdict', async () => {
    const world = await createWorld(library, '--rename-command', 'EVALSHA', '');
    const lock = new RedisLock(await world.connect(), ': BUSY ');
    await expect(lock.lock()).rejects.toThrow(
      /unknown command.*: BUSY .*do not rename its commands/s,
    );
  });
});

describe.each([
  ...VERSIONS.map((library) => [library, 'the usual server', startServer]),
  ...['ioredis', 'redis'].map((library) => [library, 'Redis 6.2', startOldestServer]),
] as any)('%s on %s', (library, _, start) => {
  /** Each starts a fault in which the server takes no writes, and gives the function that ends it. */
  const faults = {
    async NOREPLICAS(admin) {
      await admin.config('SET', 'min-replicas-to-write', '1');
      return () => admin.config('SET', 'min-replicas-to-write', '0');
    },
    async MISCONF(admin) {
      await admin.config('SET', 'save', '3600 1');
      // A snapshot is written under a temporary name, and cannot then be renamed to a directory.
      const [[, directory], [, file]] = await Promise.all(
        ['dir', 'dbfilename'].map((name) => admin.config('GET', name)),
      );
      mkdirSync(join(directory, file));
      await admin.bgsave();
      await expect.poll(() => admin.info('persistence')).toContain('rdb_last_bgsave_status:err');
      return () => admin.config('SET', 'stop-writes-on-bgsave-error', 'no');
    },
  };

  it.for(Object.keys(faults))('goes on after %s', async (code, { skip }) => {
    const world = await createWorldOn(await start(), library);
    const isIgnored = code === 'NOREPLICAS' && !(await isAtLeast(world.admin, '7.0'));
    skip(isIgnored, 'Redis 6.2 lets a script write however few replicas there are');
    const client = await world.connect();
    const queue = queueOn(client);
    const done = [];
    const consumer = queue.process((item) => done.push(item));
    await queue.enqueue('before');
    const guard = await new RedisLock(client, 'orders').lock();
    const end = await faults[code](world.admin);
    const waits = [
      queue.enqueue('during'),
      guard.release(),
      new RedisLock(client, 'orders').lock(),
    ];
    waits.push(new RedisRateLimiter(client, 'api', 1, 1000).wait());
    const late = await queueOn(client)
      .receive({ timeout: 300 })
      .catch((error) => error);
    expect([late.name, late.cause.message]).toEqual([
      'TimeoutError',
      expect.stringContaining(code),
    ]);
    await end();
    await Promise.all(waits);
    await Promise.all([queue.completeAdding(), consumer]);
    expect(done).toEqual(['before', 'during']);
  });

  it('keeps holds and places, and ends a queue, on a server that is out of memory', async () => {
    const world = await createWorldOn(await start(), library);
    const client = await world.connect();
    const lock = new RedisLock(client, 'orders', { lease: 1500 });
    const guard = await lock.lock();
    const next = lock.lock();
    const queue = queueOn(client, { maxCount: 3, lease: 1500 });
    for (const item of range(3)) await queue.enqueue(item);
    const blocked = track(queue.enqueue('no room'));
    await expect.poll(() => world.admin.keys('*:producers:*')).toHaveLength(1);
    await world.untilSubscribers(1);
    await client.ping();

    await world.admin.config('SET', 'maxmemory', '1');
    await expect(new RedisLock(client, 'other').lock()).rejects.toThrow(/OOM/);
    const expiry = async () =>
      Number((await world.admin.hget('asyncex:v1:{96}:state:orders', 'header')).split(' ').at(-1));
    await expect.poll(expiry).toBeGreaterThan((await expiry()) + 1500);
    expect([guard.isHeld, await world.queued()]).toEqual([true, 1]);
    await guard.release();
    await (await next).release();

    const producer = queueOn(client, { maxCount: 3 });
    await (await queue.receive()).ack();
    await blocked.settled;
    const [refused] = await Promise.all([
      producer.enqueue('late').catch(String),
      producer.completeAdding(),
    ]);
    expect(refused).toMatch(/OOM/);
    await new RedisRateLimiter(client, 'api', 1, 1000).pauseFor(1000);
    expect(await drain(queue)).toEqual([1, 2]);
    expect([blocked.status, await queue.status()]).toEqual([
      'rejected',
      expect.objectContaining(counts(0)),
    ]);
    await queue.delete();
  });
});

it.each(['ioredis', 'redis'])(
  '%s is refused by a server before 6.2, which stores nothing',
  async (library) => {
    // conda-forge has no Redis 6.0. This one lacks the command by which the scripts tell the two apart.
    const world = await createWorldOn(
      await startOldestServer('--rename-command', 'HRANDFIELD', ''),
      library,
    );
    await expectAllToReject(
      await world.connect(),
      /needs Redis 6\.2 or later\. Upgrade the server/,
    );
    expect(await world.admin.keys('*')).toEqual([]);
  },
);

it('asks Redis 6.2 for its version without any error that an operator would see', async () => {
  const world = await createWorldOn(await startOldestServer(), 'ioredis');
  await world.addUser('locks');
  const client = await world.connect({ username: 'locks', password: 'PASSWORD' });
  await world.admin.config('RESETSTAT');
  await new RedisLock(client, 'orders').withLock(() => {});
  expect([await world.admin.acl('LOG'), await errorCount(world, 'ERR')]).toEqual([[], 0]);
});

it('says that the sentinel of an ioredis client is an ordinary server', async () => {
  const { server } = await createWorld();
  const options = { name: 'main', sentinels: [{ host, port: server.port }] };
  await expectAllToReject(
    await connecting('ioredis', undefined, options),
    /only to a Sentinel client/,
  );
});
