import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { inspect } from 'node:util';
import {
  InvalidStateError,
  RedisRateLimiter,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { close } from './support/clients.js';
import { interceptScripts } from './support/intercept.js';
import { createLimiterWorld, HOUR, KEY, shortestSpan } from './support/limiters.js';
import { range } from './support/queues.js';
import { freezeFor } from './support/world.js';

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('objects on two clients share one window, whatever each asks for', async () => {
    const { open } = await createLimiterWorld(library);
    const [one, other] = [await open(5, HOUR), await open(5, HOUR)];
    expect(await one.wait({ count: 2 })).toBeUndefined();
    expect(await other.run(() => 0)).toBe(0);
    expect(await Promise.all([3, 3, 1, 2, 1, 1, 0].map((count) => one.tryWait(count)))).toEqual([
      false,
      false,
      true,
      false,
      true,
      false,
      true,
    ]);
    await expect(other.wait({ timeout: 0 })).rejects.toThrow(TimeoutError);
  });

  it('calls go in order as the window slides, and the key goes after them', async () => {
    const { open, admin } = await createLimiterWorld(library);
    const limiter = await open(3, 150);
    const order = [];
    const begin = performance.now();
    await Promise.all(range(10).map((i) => limiter.run(() => order.push(i))));
    expect(order).toEqual(range(10));
    expect(performance.now() - begin).toBeGreaterThanOrEqual(3 * 150);
    await expect.poll(() => admin.keys('*')).toEqual([]);
  });

  it('`run` passes on any outcome, in its caller’s context, even with no time to wait', async () => {
    const limiter = await (await createLimiterWorld(library)).open(9, HOUR);
    const storage = new AsyncLocalStorage();
    const call = (id, options?) =>
      storage.run(id, () => limiter.run(() => storage.getStore(), options));
    expect(await Promise.all([call('a'), call('b'), call(0, { timeout: 0 })])).toEqual([
      'a',
      'b',
      0,
    ]);
    storage.disable();
    const thrower = () => {
      throw 'failure';
    };
    await expect(limiter.run(thrower)).rejects.toBe('failure');
    await expect(limiter.run(async () => thrower(), { timeout: 0 })).rejects.toBe('failure');
    expect([await limiter.tryWait(5), await limiter.tryWait(4)]).toEqual([false, true]);
  });

  it('a pause holds back every process, and a shorter one does not end it', async () => {
    const { open, admin } = await createLimiterWorld(library);
    const [one, other] = [await open(9, 50), await open(9, 50)];
    const begin = performance.now();
    await one.pauseFor(400);
    await other.pauseFor(1);
    expect(await other.run(() => performance.now() - begin)).toBeGreaterThanOrEqual(400);
    await expect.poll(() => admin.keys('*')).toEqual([]);
  });

  it('a wait that is cancelled while its grant is on the way gives the grant back', async () => {
    const { open, untilUsed } = await createLimiterWorld(library);
    const limiter = await open(3, HOUR);
    await limiter.wait();
    const controller = new AbortController();
    const call = limiter.run(expect.unreachable, { count: 2, signal: controller.signal });
    controller.abort('stop');
    await expect(call).rejects.toBe('stop');
    expect([limiter.waiterCount, getEventListeners(controller.signal, 'abort')]).toEqual([0, []]);
    expect(await limiter.tryWait(2)).toBe(true);
    await untilUsed(3);
  });

  it('calls wait while the server is down, and a timeout says why', async () => {
    const { open, server } = await createLimiterWorld(library);
    const limiter = await open(9, HOUR);
    await server.kill();
    const call = track(limiter.run(() => 'ran'));
    const pause = limiter.pauseFor(10);
    const error = await limiter.wait({ timeout: 1500 }).catch((error) => error);
    expect([error.name, error.cause, call.status]).toEqual([
      'TimeoutError',
      expect.any(Error),
      'pending',
    ]);
    await server.start();
    await Promise.all([pause, call.settled]);
    expect(call.value).toBe('ran');
    expect([await limiter.tryWait(9), await limiter.tryWait(8)]).toEqual([false, true]);
  });

  it('closing the client rejects a wait that is asleep', async () => {
    const { connect, open, scriptCalls } = await createLimiterWorld(library);
    await (await open(1, HOUR)).wait();
    const [client, before] = [await connect(), await scriptCalls()];
    const wait = new RedisRateLimiter(client, 'shared', 1, HOUR).wait();
    // It asks once more when it has subscribed. It is asleep only once that command has been answered.
    await expect.poll(scriptCalls).toBeGreaterThanOrEqual(before + 2);
    await client.ping();
    close(client);
    await expect(wait).rejects.toThrow(InvalidStateError);
  });

  it('the ACL rule allows all that it needs', async () => {
    const { connect, addUser, admin, untilSubscribers } = await createLimiterWorld(library);
    await addUser('limits');
    const client = await connect({ username: 'limits', password: 'PASSWORD' });
    const [one, other] = [1, 2].map(() => new RedisRateLimiter(client, 'shared', 1, 100));
    await one.pauseFor(0);
    await Promise.all([one.wait(), one.wait(), other.wait(), other.wait(), untilSubscribers(1)]);
    expect(await admin.acl('LOG')).toEqual([]);
  });
});

describe('late grants', () => {
  it('a grant that arrives while the process is busy is asked for again', async () => {
    const { open } = await createLimiterWorld();
    const limiter = await open(2, 300);
    await limiter.tryWait(0);
    const starts = [];
    const calls = range(4).map(() => limiter.run(() => starts.push(performance.now())));
    freezeFor(400);
    await Promise.all(calls);
    // Used as it came, the first grant would have expired, and three calls would start together.
    expect(shortestSpan(starts, 2)).toBeGreaterThan(150);
  });

  it.each(['run', 'wait'])('so is the grant to a `%s` behind a slow call', async (method) => {
    const { open } = await createLimiterWorld();
    const limiter = await open(3, 300);
    const starts = [];
    const call = (work) => {
      const fn = () => (starts.push(performance.now()), freezeFor(work));
      return method === 'run' ? limiter.run(fn) : limiter.wait().then(fn);
    };
    await Promise.all([limiter.tryWait(0), call(400), ...range(5).map(() => call(0))]);
    expect(shortestSpan(starts, 3)).toBeGreaterThan(150);
  });

  it('no call starts in a pause that another process began while its grant was on the way', async () => {
    const { open, connectThroughProxy, untilUsed } = await createLimiterWorld();
    const { client, proxy } = await connectThroughProxy();
    const slow = new RedisRateLimiter(client, 'shared', 9, HOUR);
    await slow.tryWait(0);
    proxy.links[0].holdReplies();
    const call = slow.run(expect.unreachable, { timeout: 1500 });
    await untilUsed(1);
    await (await open(9, HOUR)).pauseFor(HOUR);
    freezeFor(500);
    proxy.links[0].passReplies();
    await expect(call).rejects.toThrow(TimeoutError);
    await untilUsed(0);
  });

  it('no call starts after a pause by an earlier call of the same grant', async () => {
    const limiter = await (await createLimiterWorld()).open(9, HOUR);
    const calls = [limiter.tryWait(0), limiter.run(() => limiter.pauseFor(HOUR))];
    await expect(limiter.run(expect.unreachable, { timeout: 500 })).rejects.toThrow(TimeoutError);
    await Promise.all(calls);
  });

  it('a network that is always slow still gets its calls through', async () => {
    const { connect, untilUsed } = await createLimiterWorld();
    const slowly = (_, send) => send().finally(() => freezeFor(60));
    const limiter = new RedisRateLimiter(
      interceptScripts(await connect(), slowly),
      'shared',
      9,
      HOUR,
    );
    for (let i = 0; i < 3; i++) await limiter.wait();
    await untilUsed(3);
  });

  it('a process that is always busy gets its calls through, and never in a burst', async () => {
    const limiter = await (await createLimiterWorld()).open(5, 220);
    await limiter.tryWait(0);
    const starts = [];
    const calls = track(
      Promise.all(range(15).map(() => limiter.run(() => starts.push(performance.now())))),
    );
    // It is blocked for longer than the interval at each turn, until the first calls have started.
    while (starts.length === 0)
      await new Promise((resolve) => setImmediate(resolve, freezeFor(300)));
    await calls.settled;
    expect(shortestSpan(starts, 5)).toBeGreaterThan(200);
  });

  it('a command that is sent twice never frees more than was given back', async () => {
    const { connect, used } = await createLimiterWorld();
    const twice = (line, send) => (/ 0-0 /.test(line) ? send() : send().then(() => send()));
    const limiter = new RedisRateLimiter(
      interceptScripts(await connect(), twice),
      'shared',
      9,
      HOUR,
    );
    const controller = new AbortController();
    const calls = [limiter.tryWait(0), limiter.wait({ count: 4 })];
    calls.push(limiter.run(() => controller.abort()));
    calls.push(limiter.wait({ count: 2, signal: controller.signal }));
    await Promise.allSettled(calls);
    await limiter.tryWait(0);
    expect(await used()).toBeGreaterThanOrEqual(5);
  });
});

describe('taking turns', () => {
  it('a process with a long backlog starves no other, not even one with a lower limit', async () => {
    const { open } = await createLimiterWorld();
    const [busy, quiet, modest] = [await open(10, 100), await open(10, 100), await open(2, 100)];
    const backlog = Promise.allSettled(range(100_000).map(() => busy.wait()));
    await Promise.all([quiet.wait({ count: 10 }), modest.wait()]);
    const before = busy.waiterCount;
    await Promise.all(range(50).map(() => quiet.wait()));
    expect(before - busy.waiterCount).toBeLessThan(100);
    expect(busy.cancelWaiters()).toBeGreaterThan(99_000);
    await backlog;
  });

  it('a process with a longer interval gets its turn beside one that is never refused', async () => {
    const { open } = await createLimiterWorld();
    const [short, long] = [await open(10, 100), await open(10, 1000)];
    await long.wait({ count: 10 });
    const wait = track(long.wait({ count: 5, timeout: 10_000 }));
    while (wait.status === 'pending') await short.run(() => setTimeout(30));
    expect(wait.status).toBe('granted');
  });

  it('a process whose calls block for a while still gets its share', async () => {
    const { open } = await createLimiterWorld();
    const [slow, quick] = [await open(20, 500), await open(20, 500)];
    await slow.wait({ count: 20 });
    const backlog = Promise.allSettled(range(1000).map(() => quick.wait()));
    await Promise.all(range(30).map(() => slow.run(() => freezeFor(25))));
    // If it lost the rest of its turn with each stale grant, it would get one call in twenty.
    expect(1000 - quick.cancelWaiters()).toBeLessThan(150);
    await backlog;
  });

  it('a waiter keeps from others only as much as it asks for', async () => {
    const { open, admin } = await createLimiterWorld();
    const later = (Date.now() + HOUR) * 1000;
    await admin.hset(KEY, { line: `1 2 ${later} 3 10`, 'place:1': `asleep:1 ${later} 3` });
    const limiter = await open(10, HOUR);
    expect([await limiter.tryWait(8), await limiter.tryWait(7), await limiter.tryWait()]).toEqual([
      false,
      true,
      false,
    ]);
  });

  it('a short interval does not read a long log again for each command', async () => {
    const { open, admin } = await createLimiterWorld();
    const [long, short] = [await open(1000, HOUR), await open(5, 20)];
    for (let i = 0; i < 500; i++) await long.wait();
    await short.wait();
    await admin.config('RESETSTAT');
    for (let i = 0; i < 10; i++) await short.wait();
    const [, reads] = /cmdstat_hget:calls=(\d+)/.exec(await admin.info('commandstats'));
    expect(Number(reads)).toBeLessThan(500);
  });

  it('nobody overtakes a heavy waiter, and its leaving lets the others go', async () => {
    const { open, untilInLine, untilSubscribers } = await createLimiterWorld();
    const [heavy, light] = [await open(5, HOUR), await open(5, HOUR)];
    await light.wait();
    const controller = new AbortController();
    const blocked = track(heavy.wait({ count: 5, signal: controller.signal }));
    await untilInLine(1);
    expect([await light.tryWait(), await heavy.tryWait()]).toEqual([false, false]);
    // Without a push it would sleep for five seconds.
    const behind = [light.wait({ timeout: 4000 }), heavy.wait({ timeout: 4000 })];
    await Promise.all([untilInLine(2), untilSubscribers(2)]);
    controller.abort();
    await Promise.all(behind);
    expect(blocked.status).toBe('rejected');
    await untilInLine(0);
  });

  it('a thousand waiters sleep through an interval on a handful of commands', async () => {
    const { open, scriptCalls } = await createLimiterWorld();
    const limiter = await open(1, 1500);
    await limiter.wait();
    const before = await scriptCalls();
    const [next, ...rest] = range(1000).map(() => limiter.wait());
    await next;
    expect((await scriptCalls()) - before).toBeLessThan(10);
    limiter.cancelWaiters();
    await Promise.allSettled(rest);
  });

  it('each process applies its own limit and interval to the calls of all', async () => {
    const { open } = await createLimiterWorld();
    const [old, larger, shorter] = [await open(2, HOUR), await open(3, HOUR), await open(1, 50)];
    await old.wait({ count: 2 });
    expect([await old.tryWait(), await larger.tryWait(), await larger.tryWait()]).toEqual([
      false,
      true,
      false,
    ]);
    await shorter.wait();
    await shorter.wait();
    const [five, six] = [await open(5, HOUR), await open(6, HOUR)];
    expect([await five.tryWait(), await six.tryWait()]).toEqual([false, true]);
  });
});

describe('its arguments', () => {
  it('are checked before anything is sent', async () => {
    const { connect, scriptCalls } = await createLimiterWorld();
    const client = await connect();
    for (const [args, message] of [
      [[5, 1, 1], /^name must/],
      [['a', 0, 1], /^limit must/],
      [['a', { calls: { limit: 1, interval: 1 } }], /^limit must/],
      [['a', 1, Infinity], /^interval must/],
      [['a', 1, 1, { maxWaiters: 0 }], /^maxWaiters must/],
      [['a', 1, 1, { order() {} }], /^order must/],
    ] as any) {
      expect(() => new (RedisRateLimiter as any)(client, ...args)).toThrow(message);
    }
    const limiter = new RedisRateLimiter(client, 'a', 2, 0.5);
    await expect(limiter.wait({ count: 3 })).rejects.toThrow(
      'count must be an integer from 0 to 2',
    );
    await expect(limiter.tryWait(-1)).rejects.toThrow(/^count must/);
    await expect(limiter.run('work' as any)).rejects.toThrow(/^fn must/);
    await expect(limiter.pauseFor(NaN)).rejects.toThrow(/^ms must/);
    await expect(limiter.wait({ signal: AbortSignal.abort('stop') })).rejects.toBe('stop');
    expect(await scriptCalls()).toBe(0);
    expect(inspect(limiter)).toMatch(/name: 'a',\s+limit: 2,\s+interval: 0.5,\s+waiterCount: 0/);
  });

  it('`maxWaiters` and `timeout` limit its waits', async () => {
    const { open, untilInLine } = await createLimiterWorld();
    const limiter = await open(1, HOUR, { maxWaiters: 1, timeout: 500 });
    await limiter.wait({ timeout: Infinity });
    const wait = limiter.wait();
    await expect(limiter.wait()).rejects.toThrow(TooManyWaitersError);
    await expect(wait).rejects.toThrow(
      'Timed out after 500 ms waiting for RedisRateLimiter "shared"',
    );
    await untilInLine(0);
  });

  it('may be huge', async () => {
    const limiter = await (await createLimiterWorld()).open(Number.MAX_SAFE_INTEGER, 1e300);
    expect(await limiter.tryWait(Number.MAX_SAFE_INTEGER - 1)).toBe(true);
    expect([await limiter.tryWait(), await limiter.tryWait()]).toEqual([true, false]);
    await expect(limiter.pauseFor(1e300)).rejects.toThrow(/at most 31 days/);
    await limiter.pauseFor(31 * 24 * HOUR);
    expect(await limiter.tryWait(0)).toBe(false);
  });
});

// Format v1 is stored data that other releases share. If one of these fails, change the code back.
describe('format v1', () => {
  it('is written', async () => {
    const { open, admin, untilInLine } = await createLimiterWorld();
    const limiter = await open(3, HOUR);
    await limiter.wait({ count: 2 });
    const wait = track(limiter.wait({ count: 2 }));
    await untilInLine(1);
    expect(await (await open(9, 60_000)).tryWait(9)).toBe(false);
    const { header, line, short, 'place:1': place, ...log } = await admin.hgetall(KEY);
    const next = Object.keys(log).length + 1;
    expect([header, log[next - 1], short, line, place]).toEqual([
      expect.stringMatching(`^2 1 ${next} \\d{16} 3600000000 \\d{16} 0$`),
      expect.stringMatching(/^\d{16} 2$/),
      '60000000 1 2',
      expect.stringMatching(/^1 2 \d{16} 2 3$/),
      expect.stringMatching(/^[\w-]+:1 \d{16} 2$/),
    ]);
    expect([await admin.keys('*'), wait.status]).toEqual([[KEY], 'pending']);
    expect(await admin.pttl(KEY)).toBeGreaterThan(HOUR - 60_000);
  });

  it('is read', async () => {
    const { open, admin } = await createLimiterWorld();
    const [old, recent] = [2 * HOUR, 1000].map((age) => (Date.now() - age) * 1000);
    await admin.hset(KEY, {
      header: `7 8 10 ${recent} 3600000000 ${recent} ${old}`,
      line: `4 6 ${recent} 5 5`,
      8: `${old} 4`,
      9: `${recent} 3`,
      'place:5': `dead:1 ${recent} 5`,
    });
    const limiter = await open(5, HOUR);
    expect([await limiter.tryWait(3), await limiter.tryWait(2)]).toEqual([false, true]);
    expect(await admin.hmget(KEY, '8', 'place:5')).toEqual([null, null]);
  });
});
