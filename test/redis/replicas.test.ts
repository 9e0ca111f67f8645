import { LeaseLostError, RedisLock, RedisReaderWriterLock, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { close, libraries, VERSIONS } from './support/clients.js';
import { range } from './support/queues.js';
import { abortOf, createWorld } from './support/world.js';

const state = 'asyncex:v1:{96}:state:orders';

describe.each(['ioredis', 'redis', 'ioredis 5.0', 'redis 5.0'])('%s', (library) => {
  it('grants, at once or by a push, only what the replica has', async () => {
    const world = await createWorld(library);
    const reader = await libraries.ioredis((await world.addReplica()).port);
    const client = await world.connect();
    const lock = new RedisReaderWriterLock(client, 'orders', { replicas: 1, lease: 600_000 });
    const isReplicated = async ({ fence }) =>
      expect((await reader.hvals(state)).join()).toContain(`held ${fence}`);
    const first = await lock.writerLock();
    await isReplicated(first);
    const next = lock.upgradeableReaderLock();
    await world.untilSubscribers(1);
    await first.downgrade().release();
    await isReplicated(await next);
    await isReplicated(await (await next).upgrade());
    for (const each of [reader, client]) close(each);
    await expect.poll(() => world.admin.info('clients')).toContain('connected_clients:1\r');
  });
});

it.each(VERSIONS)('%s keeps 1,000 holds with a distant replica, on few WAITs', async (library) => {
  const world = await createWorld(library);
  await world.addReplica(5);
  await world.admin.config('RESETSTAT');
  const client = await world.connect();
  // With a `WAIT` for each, one round of renewals would take over ten seconds.
  const options = { replicas: 1, lease: 6000 };
  const guards = await Promise.all(
    range(1000).map((i) => new RedisLock(client, `${i}`, options).lock()),
  );
  // Each hold runs the script twice for its grant, and twice for each renewal.
  await expect.poll(world.scriptCalls, { interval: 100 }).toBeGreaterThanOrEqual(4000);
  await Promise.all(guards.map((guard) => guard.release()));
  expect(guards.filter(({ signal }) => signal.aborted)).toEqual([]);
  const [, waits] = /cmdstat_wait:calls=(\d+)/.exec(await world.admin.info('commandstats'));
  expect(Number(waits)).toBeLessThan(200);
});

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it('fails only the hold whose script fails, of those that share a WAIT', async () => {
    const world = await createWorld(library);
    const replica = await world.addReplica();
    const client = await world.connect();
    const lock = (name) => new RedisLock(client, name, { replicas: 1, lease: 600_000 }).lock();
    replica.freeze();
    const first = lock('first');
    await expect.poll(() => world.admin.info('clients')).toContain('blocked_clients:1');
    const [spoiled, sound] = [track(lock('orders')), lock('sound')];
    await world.untilClaims(3);
    await world.admin.set(state, 'something else');
    replica.thaw();
    await Promise.all([first, spoiled.settled]);
    expect([spoiled.reason.message, (await sound).isHeld]).toEqual([
      expect.stringMatching(/WRONGTYPE/),
      true,
    ]);
    expect(await world.admin.info('commandstats')).not.toMatch(/cmdstat_del/);
  });

  it('gives a long lease its own time, however short a neighbour’s is', async () => {
    const { replica, client, lock } = await create(600_000);
    replica.freeze();
    const patient = lock.tryLock();
    const hasty = new RedisLock(client, 'other', { replicas: 1, lease: 900 });
    await expect(hasty.tryLock()).rejects.toThrow(/0 of 1 replicas/);
    replica.thaw();
    expect((await patient).isHeld).toBe(true);
  });

  it('rejects a wait if the second connection cannot log in', async () => {
    const world = await createWorld(library);
    const client = await world.connect();
    await world.admin.config('SET', 'requirepass', 'changed');
    await expect(new RedisLock(client, 'orders', { replicas: 1 }).lock()).rejects.toThrow(/NOAUTH/);
  });

  async function create(lease) {
    const world = await createWorld(library);
    const replica = await world.addReplica();
    const client = await world.connect();
    return {
      world,
      replica,
      client,
      lock: new RedisLock(client, 'orders', { replicas: 1, lease }),
    };
  }

  it('gives back a grant that is not confirmed, and waits on', async () => {
    const { world, replica, client, lock } = await create(900);
    replica.freeze();
    const wait = track(lock.lock());
    await world.untilClaims(1);
    const rival = await new RedisLock(client, 'orders', { lease: 600_000 }).lock();
    expect(await world.admin.info('commandstats')).toContain('cmdstat_wait');
    expect(wait.status).toBe('pending');
    replica.thaw();
    await rival.release();
    await wait.settled;
    expect(wait.value.fence).toBeGreaterThan(rival.fence);
  });

  it('says why a wait or a try got nothing, and leaves nothing held', async () => {
    const { world, replica, lock } = await create(900);
    replica.freeze();
    const error = await lock.lock({ timeout: 1000 }).catch((error) => error);
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.cause.message).toMatch(/0 of 1 replicas/);
    await expect(lock.tryLock()).rejects.toThrow(/0 of 1 replicas/);
    expect(await lock.status()).toEqual({ holderCount: 0, waiterCount: 0 });
    await world.untilClaims(0);
  });

  it('loses a hold whose renewals are not confirmed', async () => {
    const { replica, lock } = await create(1500);
    const guard = await lock.lock();
    replica.freeze();
    const loss = await abortOf(guard.signal);
    expect(loss).toBeInstanceOf(LeaseLostError);
    expect(loss.cause.message).toMatch(/0 of 1 replicas/);
  });

  it('blocks neither the client nor a count that can be met, and can be cancelled', async () => {
    const { world, client, lock } = await create(600_000);
    const controller = new AbortController();
    const greedy = new RedisLock(client, 'other', { replicas: 2, lease: 600_000 });
    const wait = greedy.lock({ signal: controller.signal });
    await expect.poll(() => world.admin.info('clients')).toContain('blocked_clients:1');
    await lock.withLock(() => client.ping());
    controller.abort('stop');
    await expect(wait).rejects.toBe('stop');
    await world.untilClaims(0);
  });

  it('rejects a wait of a user who may not run WAIT', async () => {
    const world = await createWorld(library);
    await world.admin.acl('SETUSER', 'app', 'on', '>test', '~*', '&*', '+@all', '-wait');
    const client = await world.connect({ username: 'app', password: 'test' });
    await expect(new RedisLock(client, 'orders', { replicas: 1 }).lock()).rejects.toThrow(/NOPERM/);
    await world.untilClaims(0);
  });
});
