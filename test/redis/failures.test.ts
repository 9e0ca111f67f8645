import { setImmediate } from 'node:timers/promises';
import { LeaseLostError, RedisLock, RedisReaderWriterLock, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { DURABLE } from './support/server.js';
import { abortOf, createWorld, freezeFor } from './support/world.js';

/** So long that a test would time out if anything had to wait for it. */
const longLease = 600_000;
const state = 'asyncex:v1:{96}:state:orders';
const lockOn = (client, lease = longLease) => new RedisLock(client, 'orders', { lease });

describe.each([
  ['ioredis', {}],
  ['ioredis', { enableOfflineQueue: false, autoResendUnfulfilledCommands: false }],
  ['redis', {}],
  ['redis', { disableOfflineQueue: true }],
])('%s with %j', (library, options) => {
  it('ends waits while the server is frozen, and gives back what it grants afterwards', async () => {
    const world = await createWorld(library);
    const client = await world.connect(options);
    const lock = lockOn(client);
    await lock.withLock(() => {});
    world.server.freeze();
    const controller = new AbortController();
    const aborted = track(lock.lock({ signal: controller.signal }));
    await Promise.all(
      [lock.lock({ timeout: 30 }), lock.lock({ timeout: 0 }), lockOn(client, 100).tryLock()].map(
        (wait) => expect(wait).rejects.toThrow(TimeoutError),
      ),
    );
    controller.abort('stop');
    await aborted.settled;
    expect(aborted.reason).toBe('stop');
    world.server.thaw();
    expect(await lock.tryLock()).toBeDefined();
  });

  it('aborts a holder and ends its release while the server is frozen', async () => {
    const world = await createWorld(library);
    const client = await world.connect(options);
    const other = await new RedisLock(client, 'other', { lease: 600 }).lock();
    const running = lockOn(client, 600).withLock(async ({ signal }) => {
      world.server.freeze();
      await Promise.all([abortOf(signal), other.release()]);
    });
    await expect(running).rejects.toThrow(LeaseLostError);
    await expect(running).rejects.toThrow('RedisLock "orders" could not be renewed within its 600');
    expect(other.signal.aborted).toBe(false);
  });

  it.each([
    ['withLock', (lock, work) => lock.withLock(work)],
    [
      '`await using`',
      async (lock, work) => {
        await using _guard = await lock.lock();
        return await work();
      },
    ],
  ])('gives the result of %s during an outage, and releases afterwards', async (_, hold) => {
    const world = await createWorld(library, ...DURABLE);
    const lock = lockOn(await world.connect(options));
    expect(await hold(lock, () => world.server.kill().then(() => 'done'))).toBe('done');
    await world.server.start();
    await world.untilClaims(0);
  });

  it('gives the result of withLock while the server is frozen', async () => {
    const world = await createWorld(library);
    const lock = lockOn(await world.connect(options));
    expect(await lock.withLock(() => (world.server.freeze(), 'done'))).toBe('done');
    world.server.thaw();
    await world.untilClaims(0);
  });

  it('survives a restart that loses everything: the holder is told, and fences rise', async () => {
    const world = await createWorld(library);
    const lock = lockOn(await world.connect(options), 1500);
    const guard = await lock.lock();
    const next = lock.lock();
    await world.untilSubscribers(1);
    await world.server.kill();
    await world.server.start();
    expect(await abortOf(guard.signal)).toBeInstanceOf(LeaseLostError);
    expect((await next).fence).toBeGreaterThan(guard.fence);
  });

  it('keeps holds and order across a restart with persistence', async () => {
    const world = await createWorld(library, ...DURABLE);
    const lock = lockOn(await world.connect(options));
    const guard = await lock.lock();
    const waits = [1, 2, 3].map(() => lock.withLock(({ fence }) => fence));
    await world.untilSubscribers(1);
    await world.server.kill();
    await world.server.start();
    await world.untilSubscribers(1);
    expect([await world.queued(), guard.isHeld]).toEqual([3, true]);
    await guard.release();
    const fences = await Promise.all(waits);
    expect(fences).toEqual(fences.toSorted());
  });

  it('learns of a grant that was pushed while its connections were down', async () => {
    const world = await createWorld(library);
    const { client, proxy } = await world.connectThroughProxy(options);
    const guard = await lockOn(world.admin).lock();
    const next = lockOn(client).lock();
    await world.untilSubscribers(1);
    proxy.links[1].holdReplies();
    await guard.release();
    proxy.dropAll();
    expect((await next).isHeld).toBe(true);
  });

  it('takes one hold when the reply to its grant is lost', async () => {
    const world = await createWorld(library);
    const { client, proxy } = await world.connectThroughProxy(options);
    await lockOn(client).withLock(() => {});
    proxy.links[0].holdReplies();
    const wait = lockOn(client).lock();
    await world.untilClaims(1);
    const fence = Number(await world.admin.get('asyncex:v1:{96}:fence'));
    proxy.dropAll();
    expect([(await wait).fence, await world.claims()]).toEqual([fence, 1]);
  });

  it('frees nobody else, and reports no loss, when the reply to its release is lost', async () => {
    const world = await createWorld(library);
    const { client, proxy } = await world.connectThroughProxy(options);
    const running = lockOn(client).withLock(() => (proxy.links[0].holdReplies(), 'done'));
    await expect.poll(() => world.admin.keys('*')).toEqual(['asyncex:v1:{96}:fence']);
    await lockOn(world.admin).lock();
    const calls = await world.scriptCalls();
    proxy.dropAll();
    expect(await running).toBe('done');
    await expect.poll(world.scriptCalls).toBeGreaterThan(calls);
    expect(await world.claims()).toBe(1);
  });

  it('delivers a release that was made while disconnected', async () => {
    const world = await createWorld(library);
    const { client, proxy } = await world.connectThroughProxy(options);
    const guard = await lockOn(client).lock();
    const dropped = new Promise((resolve) => client.once('reconnecting', resolve));
    proxy.dropAll();
    await dropped;
    await guard.release();
    await world.untilClaims(0);
  });
});

describe('a lease', () => {
  const untilRenewed = async ({ admin }, times) => {
    const latest = async () => Number((await admin.hget(state, 'header')).split(' ').at(-1));
    for (let i = 0; i < times; i++) await expect.poll(latest).toBeGreaterThan(await latest());
  };

  it('is renewed for holders and waiters, through a dropped connection', async () => {
    const world = await createWorld('redis');
    const { client, proxy } = await world.connectThroughProxy({ disableOfflineQueue: true });
    const guard = await lockOn(client, 1200).lock();
    const first = lockOn(client, 1200).lock();
    await world.untilQueued(1);
    const place = await world.admin.zrange(state.replace('state', 'queue'), 0, -1, 'WITHSCORES');
    proxy.dropAll();
    const until = Date.now() + 2000;
    while (Date.now() < until) await untilRenewed(world, 1);
    expect(guard.isHeld).toBe(true);
    expect(await world.admin.zrange(state.replace('state', 'queue'), 0, -1, 'WITHSCORES')).toEqual(
      place,
    );
    await guard.release();
    await first;
  });

  it('counts from before the request, so a slow reply does not outlast the server’s', async () => {
    const world = await createWorld();
    const { client, proxy } = await world.connectThroughProxy();
    await lockOn(client).withLock(() => {});
    proxy.links[0].holdReplies();
    const wait = lockOn(client, 2000).lock();
    await expect.poll(() => world.admin.pttl(state).then((ms) => ms > 0 && ms < 1600)).toBe(true);
    const expiry = Number((await world.admin.hget(state, 'header')).split(' ').at(-1));
    proxy.links[0].passReplies();
    const { signal } = await wait;
    // No timer runs from here on, so only the signal's own look at the clock can abort it.
    freezeFor(expiry - Date.now() - 20);
    expect(signal.aborted).toBe(true);
  });

  it.each([
    ['aborted', (signal) => signal.aborted],
    ['reason', (signal) => signal.reason instanceof LeaseLostError],
    ['throwIfAborted', (signal) => (expect(() => signal.throwIfAborted()).toThrow(/lease/), true)],
  ])('shows its loss in signal.%s straight after a freeze', async (_, isSeen) => {
    const { admin } = await createWorld();
    const guard = await lockOn(admin, 300).lock();
    const { signal } = guard;
    const releases = [];
    signal.addEventListener('abort', () => releases.push(guard.release()));
    freezeFor(300);
    expect([isSeen(signal), releases.length]).toEqual([true, 1]);
  });

  it('fails `withLock` if it ran out during the callback, whatever that threw', async () => {
    const { admin } = await createWorld();
    const running = lockOn(admin, 300).withLock(() => {
      freezeFor(300);
      throw new Error('a symptom');
    });
    await expect(running).rejects.toThrow(LeaseLostError);
  });

  it('does not fail `withLock` for time that passes after an early release', async () => {
    const { admin } = await createWorld();
    const running = lockOn(admin, 1000).withLock(async (guard) => {
      await guard.release();
      freezeFor(1000);
      return guard.signal.aborted;
    });
    expect(await running).toBe(false);
  });

  it('fails `withLock` if only the release finds it gone', async () => {
    const { admin } = await createWorld();
    const running = lockOn(admin).withLock(() => admin.del(state));
    await expect(running).rejects.toThrow(/was gone before its release/);
  });

  it('still hears that from a release during which this process stalls', async () => {
    const { admin } = await createWorld();
    const guard = await lockOn(admin).lock();
    await admin.del(state);
    // After a stall in this phase of the event loop, timers run before any socket is read.
    await setImmediate();
    const released = guard.release();
    freezeFor(1000);
    await released;
    expect(guard.signal.reason?.message).toMatch(/was gone before its release/);
  });

  it('is not handed out if it ran out before its reply was read', async () => {
    const world = await createWorld();
    await lockOn(world.admin).withLock(() => {});
    const wait = lockOn(await world.connect(), 500).lock();
    freezeFor(600);
    expect((await wait).isHeld).toBe(true);
  });
});

describe('a push', () => {
  it('that never comes only delays the waiter', async () => {
    const world = await createWorld();
    const { client, proxy } = await world.connectThroughProxy();
    const guard = await lockOn(world.admin).lock();
    const next = lockOn(client, 1500).lock();
    await world.untilSubscribers(1);
    proxy.links[1].holdReplies();
    await guard.release();
    expect((await next).isHeld).toBe(true);
  });

  it('that overtakes the reply to the wait is not missed', async () => {
    const world = await createWorld();
    const { client, proxy } = await world.connectThroughProxy();
    const lock = lockOn(client);
    await Promise.all([lock.withLock(() => world.untilSubscribers(1)), lock.withLock(() => {})]);
    const guard = await lockOn(world.admin).lock();
    const other = new RedisLock(world.admin, 'other');
    const otherGuard = await other.lock();
    const witness = new RedisLock(client, 'other', { lease: longLease }).lock();
    await client.ping();
    proxy.links[0].holdReplies();
    const next = lock.lock();
    await world.untilQueued(2);
    await guard.release();
    // Pushes arrive in order, so once the witness has its own, the one under test has come.
    await otherGuard.release();
    await witness;
    proxy.links[0].passReplies();
    expect((await next).isHeld).toBe(true);
  });

  it('for a grant that has since expired is not taken for a new one', async () => {
    const world = await createWorld();
    const { client, proxy } = await world.connectThroughProxy();
    const rival = lockOn(world.admin);
    const guard = await rival.lock();
    const otherGuard = await new RedisLock(world.admin, 'other').lock();
    const witness = new RedisLock(client, 'other', { lease: longLease }).lock();
    const next = track(lockOn(client, 600).lock());
    await world.untilSubscribers(1);
    await client.ping();
    proxy.links[1].holdReplies();
    const [, taken] = [guard.release(), rival.lock()];
    freezeFor(700);
    await taken;
    await world.untilQueued(2);
    await Promise.all([client.ping(), otherGuard.release()]);
    proxy.links[1].passReplies();
    await witness;
    expect(next.status).toBe('pending');
  });
});

describe('a reader-writer lock', () => {
  it('fails an upgrade whose reader was lost, here or on the server', async () => {
    const { admin, untilClaims } = await createWorld();
    const lock = new RedisReaderWriterLock(admin, 'orders', { lease: 500 });
    const forgotten = await lock.upgradeableReaderLock();
    await admin.del(state);
    await expect(forgotten.upgrade()).rejects.toThrow(/is gone from the server/);

    await new RedisReaderWriterLock(admin, 'orders').readerLock();
    const frozen = await lock.upgradeableReaderLock();
    const upgrade = frozen.upgrade();
    freezeFor(500);
    await expect(upgrade).rejects.toThrow(LeaseLostError);
    await expect(frozen.upgrade()).rejects.toBe(frozen.signal.reason);
    await untilClaims(1);
  });

  it('carries a lease and a fence over a downgrade, once', async () => {
    const { admin } = await createWorld();
    const lock = new RedisReaderWriterLock(admin, 'orders', { lease: 500 });
    const writer = await lock.writerLock();
    const reader = writer.downgrade();
    expect([writer.isHeld, reader.isHeld, reader.fence]).toEqual([false, true, writer.fence]);
    expect(() => writer.downgrade()).toThrow(/cannot be downgraded after its release/);
    await writer.release();
    expect(await lock.tryWriterLock()).toBeUndefined();
    freezeFor(500);
    expect([writer.signal.aborted, reader.signal.aborted]).toEqual([false, true]);
  });
});
