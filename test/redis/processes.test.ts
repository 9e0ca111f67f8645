import { RedisLock } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { createWorld } from './support/world.js';

/** So long that a test would time out if anything had to wait for it. */
const longLease = 600_000;

it('loses no update between processes, and its fences only rise', async () => {
  const world = await createWorld();
  const peers = ['ioredis', 'redis', 'ioredis', 'redis'].map((library) =>
    world.spawn('increment', { library, times: 150, lease: longLease }),
  );
  await Promise.all(peers.map((peer) => peer.next()));
  for (const { child } of peers) child.send('go');
  const holds = (await Promise.all(peers.map((peer) => peer.next()))).flat();
  expect(await world.admin.get('value')).toBe('600');
  expect(new Set(holds.map(({ fence }) => fence)).size).toBe(600);
  holds.sort((a, b) => a.fence - b.fence);
  expect(holds.map(({ value }) => value)).toEqual([...holds.keys()]);
  expect(await Promise.all(peers.map((peer) => peer.exited))).toEqual([0, 0, 0, 0]);
});

it('serves processes in arrival order', async () => {
  const world = await createWorld();
  const guard = await new RedisLock(world.admin, 'shared').lock();
  const peers = [];
  for (const library of ['redis', 'ioredis', 'redis']) {
    peers.push(world.spawn('hold', { library }));
    await world.untilQueued(peers.length);
  }
  await guard.release();
  for (const [index, peer] of peers.entries()) {
    await peer.next();
    expect(await world.queued()).toBe(peers.length - 1 - index);
    peer.child.send('release');
  }
});

describe.each(['ioredis', 'redis'])('on %s', (library) => {
  /** The latest time, by the server's clock, to which a lease of a peer runs. */
  async function peersExpiry({ admin }, ownPrefix) {
    const claims = Object.entries<string>(await admin.hgetall((await admin.keys('*:state:*'))[0]));
    const theirs = claims.filter(([id]) => id !== 'header' && !id.startsWith(ownPrefix));
    return Math.max(...theirs.map(([, claim]) => Number(claim.split(' ').at(-1))));
  }

  it('takes over from a killed holder when its lease ends', async () => {
    const world = await createWorld(library);
    const holder = world.spawn('hold', { lease: 1000 });
    const fence = await holder.next();
    holder.child.kill('SIGKILL');
    await holder.exited;
    const expiry = await peersExpiry(world, '.');
    const guard = await new RedisLock(await world.connect(), 'shared', { lease: longLease }).lock();
    expect(guard.fence).toBeGreaterThan(fence);
    // A fence is the server's time of the grant, in microseconds.
    expect(guard.fence / 1000).toBeGreaterThanOrEqual(expiry);
  });

  it('is delayed by killed waiters for their one lease, which a grant does not lengthen', async () => {
    const world = await createWorld(library);
    const lock = new RedisLock(await world.connect(), 'shared', { lease: longLease });
    const guard = await lock.lock();
    const [own] = await world.admin
      .hkeys((await world.admin.keys('*:state:*'))[0])
      .then((ids) => ids.filter((id) => id !== 'header').map((id) => id.split(':')[0]));
    const waiters = [1, 2].map(() => world.spawn('hold', { lease: 2000 }));
    await world.untilQueued(2);
    for (const { child } of waiters) child.kill('SIGKILL');
    await Promise.all(waiters.map(({ exited }) => exited));
    const next = lock.lock();
    await world.untilQueued(3);
    const expiry = await peersExpiry(world, own);
    await guard.release();
    expect(await peersExpiry(world, own)).toBe(expiry);
    await next;
    expect(await world.claims()).toBe(1);
  });

  it('tells a holder frozen past its lease, whose late release frees nobody', async () => {
    const world = await createWorld(library);
    const holder = world.spawn('hold', { lease: 1000 });
    const fence = await holder.next();
    holder.child.kill('SIGSTOP');
    const lock = new RedisLock(await world.connect(), 'shared');
    const guard = await lock.lock();
    expect(guard.fence).toBeGreaterThan(fence);
    holder.child.send('release');
    holder.child.kill('SIGCONT');
    expect(await holder.next()).toEqual({ aborted: true, reason: 'LeaseLostError', isHeld: false });
    expect(await lock.tryLock()).toBeUndefined();
  });

  it('lets a process exit once its client is closed, with a hold and a wait open', async () => {
    const world = await createWorld(library);
    const peer = world.spawn('abandon', { lease: longLease });
    await world.untilSubscribers(1);
    peer.child.send('close');
    expect([await peer.next(), await peer.exited]).toEqual([true, 0]);
  });
});
