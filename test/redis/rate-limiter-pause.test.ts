import { RedisRateLimiter, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { createLimiterWorld, HOUR } from './support/limiters.js';

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('`resume` ends the pause for waiters, and for the object that paused', async () => {
    const { open, untilInLine, untilSubscribers, admin } = await createLimiterWorld(library);
    const [pauser, waiter, operator] = [await open(9, 50), await open(9, 50), await open(9, 50)];
    await pauser.pauseFor(HOUR);
    // Without a push they would sleep for five seconds.
    const waits = [pauser, waiter].map((limiter) => limiter.wait({ timeout: 4000 }));
    await Promise.all([untilInLine(2), untilSubscribers(2)]);
    await operator.resume();
    await Promise.all(waits);
    await expect.poll(() => admin.keys('*')).toEqual([]);
  });

  it('an idle object does not bring back a pause that has been ended', async () => {
    const { open } = await createLimiterWorld(library);
    const [pauser, operator] = [await open(9, HOUR), await open(9, HOUR)];
    await pauser.pauseFor(HOUR);
    await operator.resume();
    expect([await pauser.tryWait(), await operator.tryWait()]).toEqual([true, true]);
  });

  it('the object that paused stores its pause again after a restart', async () => {
    const { open, server } = await createLimiterWorld(library);
    const pauser = await open(9, HOUR);
    await pauser.pauseFor(HOUR);
    await server.kill();
    await server.start();
    await expect(pauser.run(expect.unreachable, { timeout: 3000 })).rejects.toThrow(/paused/);
    expect(await (await open(9, HOUR)).tryWait()).toBe(false);
  });

  it('`resume` works with replicas and the ACL rule, even if it leaves no key', async () => {
    const world = await createLimiterWorld(library);
    const replica = await world.addReplica(50);
    await world.addUser('limits');
    const client = await world.connect({ username: 'limits', password: 'PASSWORD' });
    const copy = await world.connect({}, replica.port, 'ioredis');
    const limiter = new RedisRateLimiter(client, 'shared', 9, HOUR);
    await limiter.pauseFor(HOUR);
    expect(await copy.dbsize()).toBe(1);
    await limiter.resume();
    expect(await copy.dbsize()).toBe(0);
    expect(await world.admin.acl('LOG')).toEqual([]);
  });
});

it('the later of `pauseFor` and `resume` wins, and the limit still holds', async () => {
  const { open } = await createLimiterWorld();
  const [one, other] = [await open(2, HOUR), await open(2, HOUR)];
  await Promise.all([one.tryWait(0), one.resume(), one.pauseFor(HOUR)]);
  expect([await one.tryWait(), await other.tryWait()]).toEqual([false, false]);
  await Promise.all([one.resume(), one.pauseFor(HOUR / 2)]);
  await expect(other.wait({ timeout: 0 })).rejects.toThrow(/paused for 1[78]\d{5} ms/);
  await Promise.all([one.tryWait(0), one.pauseFor(HOUR), one.resume()]);
  expect([await one.tryWait(), await other.tryWait(), await one.tryWait()]).toEqual([
    true,
    true,
    false,
  ]);
});

it('a `resume` that is sent again does not end a newer pause', async () => {
  const { open, connect } = await createLimiterWorld();
  const pauser = await open(9, HOUR);
  await pauser.pauseFor(HOUR);
  let hasPausedAgain = false;
  const client = interceptScripts(await connect(), async (_, send) => {
    const reply = await send();
    if (hasPausedAgain || !(await pauser.tryWait())) return reply;
    hasPausedAgain = true;
    await pauser.pauseFor(HOUR);
    return send();
  });
  await new RedisRateLimiter(client, 'shared', 9, HOUR).resume();
  expect([hasPausedAgain, await pauser.tryWait()]).toEqual([true, false]);
});

it('a restart does not bring back a pause that was ended while its object was idle', async () => {
  const { open, server, scriptCalls } = await createLimiterWorld();
  const [pauser, operator] = [await open(9, HOUR), await open(9, HOUR)];
  await pauser.pauseFor(HOUR);
  await operator.resume();
  const before = await scriptCalls();
  await expect.poll(scriptCalls, { timeout: 5000 }).toBeGreaterThan(before);
  await server.kill();
  await server.start();
  expect(await pauser.run(() => 'ran', { timeout: 10_000 })).toBe('ran');
});

it('refuses a pause of more than 31 days, and changes nothing', async () => {
  const limiter = await (await createLimiterWorld()).open(2, HOUR);
  await expect(limiter.pauseFor(Date.now())).rejects.toThrow(RangeError);
  expect(await limiter.tryWait()).toBe(true);
});

it('a wait that times out says how long another process’s pause goes on', async () => {
  const { open, untilInLine, untilSubscribers } = await createLimiterWorld();
  const [pauser, limiter] = [await open(1, HOUR), await open(1, HOUR)];
  await limiter.wait();
  const asleep = track(limiter.wait({ timeout: 2000 }));
  await Promise.all([untilInLine(1), untilSubscribers(1)]);
  await pauser.pauseFor(HOUR);
  await asleep.settled;
  const tried = await limiter.wait({ timeout: 0 }).catch((error) => error);
  for (const error of [asleep.reason, tried]) {
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.stack).toMatch(/"shared", which is paused for 359\d{4} ms more\n/);
  }
  await pauser.resume();
  await expect(limiter.wait({ timeout: 200 })).rejects.toThrow(/"shared"$/);
});
