import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { enableDiagnostics } from '@asyncex/diagnostics';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { RedisKeyedLock, RedisLock, RedisSemaphore } from '@asyncex/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { flush, track } from '../support/async.js';
import { LONG, range } from './support/queues.js';
import { abortOf, createWorld } from './support/world.js';

async function create(options?, library?) {
  const world = await createWorld(library);
  const open = async () =>
    new RedisKeyedLock(await world.connect(), 'account', { lease: LONG, ...options });
  return { world, here: await open(), there: await open() };
}

const tooMany = (id, limit) => ({
  name: 'TooManyWaitersError',
  id,
  message: expect.stringContaining(limit),
});

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it('loses no update of any id, and leaves nothing for an idle one', async () => {
    const { world, here, there } = await create(undefined, library);
    const { admin } = world;
    const add = async (id) =>
      admin.hset('balances', id, Number(await admin.hget('balances', id)) + 1);
    const forms = [Number, String, BigInt];
    await Promise.all(
      range(300).map((n) => [here, there][n % 2].withLock(forms[n % 3](n % 5), () => add(n % 5))),
    );
    expect(await admin.hvals('balances')).toEqual(range(5).map(() => '60'));
    expect([await world.claims(), here.waiterCount]).toEqual([0, 0]);
  });
});

it('is the lock or the semaphore called name:id', async () => {
  const { world, here } = await create();
  const guard = await new RedisLock(world.admin, 'account:7').lock();
  expect(await here.tryLock(7)).toBeUndefined();
  const next = here.lock(7);
  await guard.release();
  expect((await next).fence).toBeGreaterThan(guard.fence);

  const hosts = new RedisKeyedLock(world.admin, 'host', { permits: 2 });
  const semaphore = new RedisSemaphore(world.admin, 'host:a', 2);
  const guards = [
    await semaphore.tryLock(),
    await hosts.tryLock('a'),
    await hosts.tryLock('a'),
    await hosts.tryLock('b'),
  ];
  expect(guards.map(Boolean)).toEqual([true, true, false, true]);
});

it('changes its permits if it is resizable', async () => {
  const { world, here } = await create({ permits: 2, resizable: true });
  await Promise.all([here.lock('a'), here.lock('a')]);
  const open = (resizable) => new RedisKeyedLock(world.admin, 'account', { permits: 3, resizable });
  await expect(open(false).tryLock('a')).rejects.toThrow(/resizable: true/);
  expect(await open(true).tryLock('a')).toBeDefined();
});

it('sheds the calls past maxWaitersPerId, and only for that id', async () => {
  const { world, here, there } = await create({ maxWaitersPerId: 2 });
  const guard = await there.lock(1);
  const stop = new AbortController();
  const start = (options?) => track(here.withLock(1, () => {}, options));
  const waits = [start({ signal: stop.signal }), start(), start()];
  await waits[2].settled;
  waits.push(start());
  await flush();
  for (const { reason } of waits.slice(2)) {
    expect(reason).toMatchObject(tooMany(1, 'maxWaitersPerId of 2'));
  }
  await world.untilQueued(2);
  await here.withLock(2, () => {});
  stop.abort();
  const next = here.withLock(1, () => 'done');
  await world.untilQueued(2);
  await guard.release();
  expect([await next, waits[1].status]).toEqual(['done', 'granted']);
});

it('still grants a free id when maxWaiters is reached, and sheds a held one', async () => {
  const { world, here, there } = await create({ maxWaiters: 1 });
  await Promise.all([there.lock('a'), there.lock('b')]);
  const waiting = track(here.lock('a'));
  await expect(here.lock('a')).rejects.toMatchObject(tooMany('a', 'maxWaiters of 1'));
  await expect(here.lock('b')).rejects.toMatchObject(tooMany('b', 'maxWaiters of 1'));
  expect((await here.lock('c')).isHeld).toBe(true);
  await world.untilQueued(1);
  expect(here.cancelWaiters('stop')).toBe(1);
  await waiting.settled;
  expect(waiting.reason).toBe('stop');
});

it.each([
  { maxWaiters: 0 },
  { maxWaiters: 3, permits: 2 },
  { maxWaitersPerId: 0, permits: 3 },
  { maxWaitersPerId: 2, permits: 4 },
  { maxWaitersPerId: 2, maxWaiters: 3 },
])('admits the same calls of a burst as AsyncKeyedLock, with %o', async (options) => {
  const { here } = await create(options);
  const outcomesOn = async (lock) => {
    const calls = range(16).map((n) => track(lock.lock(n % 2)));
    // The server answers in order, so it has then answered the whole burst.
    await lock.lock('last');
    await flush();
    const outcomes = calls.map(({ status }) => status);
    lock.cancelWaiters();
    return outcomes;
  };
  await here.withLock('warm-up', () => {});
  expect(await outcomesOn(here)).toEqual(await outcomesOn(new AsyncKeyedLock(options)));
});

it('sheds calls for any ids while the server does not answer', async () => {
  const world = await createWorld();
  const { proxy, client } = await world.connectThroughProxy();
  const lock = new RedisKeyedLock(client, 'account', { maxWaiters: 10 });
  await lock.withLock(0, () => {});
  proxy.links[0].holdReplies();
  const calls = range(1000).map((id) => track(lock.withLock(id, () => {})));
  await flush();
  const countOf = (wanted) => calls.filter(({ status }) => status === wanted).length;
  expect([lock.waiterCount, countOf('rejected')]).toEqual([110, 890]);
  proxy.links[0].passReplies();
  await expect.poll(() => countOf('granted')).toBe(110);
});

it('says which id timed out', async () => {
  const { here, there } = await create({ timeout: 30 });
  await there.lock(7, { timeout: Infinity });
  for (const options of [undefined, { timeout: 0 }]) {
    await expect(here.lock(7, options)).rejects.toMatchObject({ name: 'TimeoutError', id: 7 });
  }
});

it('rejects withLock if the lease was lost', async () => {
  const { world, here } = await create({ lease: 200 });
  const work = ({ signal }) => world.admin.flushall().then(() => abortOf(signal));
  await expect(here.withLock(1, work)).rejects.toMatchObject({ name: 'LeaseLostError' });
});

it('refuses bad arguments', async () => {
  const { world, here } = await create();
  for (const id of [undefined, null, {}, [1], Symbol()] as any[]) {
    await expect(here.lock(id)).rejects.toThrow(/^id must be a string, a number or a bigint/);
    await expect(here.tryLock(id)).rejects.toThrow(TypeError);
  }
  await expect(here.lock(1, { count: 2 } as any)).rejects.toThrow(/^count must be left out/);
  for (const options of [{ permits: 0 }, { maxWaitersPerId: -1 }]) {
    expect(() => new RedisKeyedLock(world.admin, 'a', options)).toThrow(RangeError);
  }
  expect(await world.admin.keys('*')).toEqual([]);
});

it('publishes each call once, with its name and never the id', async () => {
  const { here, there } = await create({ maxWaitersPerId: 0 });
  await there.lock('held');
  onTestFinished(enableDiagnostics({ stacks: false }).disable);
  const messages = [];
  const listen = (message) => messages.push(message);
  subscribe('asyncex:wait', listen);
  onTestFinished(() => void unsubscribe('asyncex:wait', listen));
  await Promise.allSettled([here.lock('held'), here.lock('held')]);
  await here.withLock('free', () => {});
  const common = { kind: 'RedisKeyedLock', name: 'account', operation: 'lock', mode: 'exclusive' };
  expect(messages).toEqual(
    ['shed', 'shed', 'granted'].map((outcome) => ({
      ...common,
      outcome,
      duration: expect.any(Number),
    })),
  );
});

it('finds a deadlock on one id, and none between two', async () => {
  const { here } = await create();
  const onReport = ({ kind }) => here.cancelWaiters(kind);
  onTestFinished(enableDiagnostics({ stallAfter: 200, onReport }).disable);
  await here.withLock(1, () => here.withLock(2, () => {}));
  await expect(here.withLock(1, () => here.lock('1'))).rejects.toBe('deadlock');
});
