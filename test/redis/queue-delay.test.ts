// The wait between an item's attempts.
import { TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { deferred, track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { counts, drain, filled, LONG, range } from './support/queues.js';
import { abortOf, freezeFor } from './support/world.js';

const quietly = { onError() {} };
const fail = () => Promise.reject(new Error('No good'));
const failNext = async (queue) => (await queue.receive()).fail();
const receiveAll = (queue, count) => Promise.all(range(count).map(() => queue.receive()));

it.each(['ioredis', 'redis'])('outlasts a fault of a second by default, on %s', async (library) => {
  const { queue } = await filled(['flaky', ...range(20)], { lease: undefined }, library);
  await queue.completeAdding();
  const [arrived, fault] = [[], AbortSignal.timeout(1000)];
  const work = (item) => (item === 'flaky' && !fault.aborted ? fail() : arrived.push(item));
  await queue.process(work, { concurrency: 2, ...quietly });
  expect(arrived).toEqual([...range(20), 'flaky']);
});

it('doubles up to 64 times, give or take a fifth', async () => {
  const retryDelay = 100_000;
  const { world, queue } = await filled(range(50), { retryDelay, maxAttempts: Infinity });
  for (const factor of [1, 2, 4, 8, 16, 32, 64, 64]) {
    const deliveries = await receiveAll(queue, 50);
    const before = Date.now();
    await Promise.all(deliveries.map((each) => each.fail()));
    const dues = (await world.delays()).map(({ due }) => due);
    const [least, most] = [dues[0] - before, dues.at(-1) - Date.now()];
    expect(least).toBeGreaterThanOrEqual(0.8 * factor * retryDelay);
    expect(most).toBeLessThanOrEqual(1.2 * factor * retryDelay);
    expect(most - least).toBeGreaterThan(0.1 * factor * retryDelay);
    await world.endDelays();
  }
});

it('counts an item as ready and against the bound, and holds back the end', async () => {
  const { world, queue } = await filled(['a', 'b'], { maxCount: 2, retryDelay: LONG });
  await failNext(queue);
  const held = await queue.receive();
  expect([held.value, await queue.tryEnqueue('c')]).toEqual(['b', false]);
  expect(await queue.status()).toMatchObject(counts(1, 1));
  await Promise.all([held.ack(), queue.completeAdding()]);
  await expect(queue.receive({ timeout: 0 })).rejects.toThrow(TimeoutError);
  await queue.delete();
  expect(await world.kinds()).toEqual([]);
});

it('gives a due item ahead of newer ones', async () => {
  const { world, queue } = await filled(['a', 'b'], { retryDelay: LONG });
  await failNext(queue);
  await world.endDelays();
  expect(await queue.receive()).toMatchObject({ value: 'a', attempt: 2 });
});

it('does not apply after `giveBack` or a lost lease', async () => {
  const { queue } = await filled(['a'], { retryDelay: LONG, lease: 1000 });
  await (await queue.receive()).giveBack();
  const { signal } = await queue.receive();
  freezeFor(1000);
  await abortOf(signal);
  expect(await queue.receive()).toMatchObject({ value: 'a', attempt: 2 });
});

it('wakes a consumer that was asleep when the item failed, and is quiet until then', async () => {
  const { world, queue } = await filled(['a'], { lease: 500 });
  const delivery = await queue.receive();
  // Count this consumer's commands alone. The other client tests its subscriber on a timer.
  let takeCount = 0;
  const client = interceptScripts(await world.connect(), (line, send) => {
    if (String(line).includes(' take ')) takeCount++;
    return send();
  });
  const waiting = world.on(client).receive();
  await world.untilInLine('consumers', 1);
  const [before, failedAt] = [takeCount, Date.now()];
  await delivery.fail();
  expect(await waiting).toMatchObject({ value: 'a', attempt: 2 });
  expect(Date.now() - failedAt).toBeGreaterThanOrEqual(799);
  expect(takeCount - before).toBeGreaterThan(0);
  expect(takeCount - before).toBeLessThan(7);
});

it('costs a command no more for 20,000 waiting items than for 1,000', async () => {
  async function workWith(count) {
    const { world, queue } = await filled(range(count), { retryDelay: LONG });
    await Promise.all((await receiveAll(queue, count)).map((each) => each.fail()));
    const innerCalls = async () => {
      const stats = await world.admin.info('commandstats');
      const counts = [...stats.matchAll(/cmdstat_[xz]\S+:calls=(\d+)/g)];
      return counts.reduce((sum, [, calls]) => sum + Number(calls), 0);
    };
    const use = async () => {
      const before = await innerCalls();
      await queue.enqueue('new');
      await (await queue.receive()).ack();
      const { readyCount } = await queue.status();
      expect(readyCount).toBe(count);
      return (await innerCalls()) - before;
    };
    // `status` reads all of this hash.
    expect(await world.admin.hlen(world.key('meta'))).toBeLessThan(30);
    const whileWaiting = await use();
    await world.endDelays();
    return { whileWaiting, whenDue: await use() };
  }
  const [few, many] = [await workWith(1000), await workWith(20_000)];
  expect(many.whileWaiting).toBeLessThan(2 * few.whileWaiting);
  expect(many.whenDue).toBeLessThan(2 * few.whenDue);
});

it('delivers every item when more are due than one command takes back', async () => {
  const { queue } = await filled(range(1500), { retryDelay: 1 });
  await Promise.all((await receiveAll(queue, 1500)).map((each) => each.fail()));
  await queue.completeAdding();
  expect((await drain(queue)).sort((a, b) => a - b)).toEqual(range(1500));
});

describe('a concurrency of 1', () => {
  it('waits, to keep the order, and does not poll', async () => {
    const { world, queue } = await filled(['a', 'b', 'c']);
    await queue.completeAdding();
    const [calls, before] = [[], await world.scriptCalls()];
    await queue.process((item) => calls.push(item) === 2 && fail(), quietly);
    expect(calls).toEqual(['a', 'b', 'b', 'c']);
    expect((await world.scriptCalls()) - before).toBeLessThan(15);
  });

  it('keeps the order after its consumer is replaced', async () => {
    const { world } = await filled(['a', 'b']);
    const client = await world.connect();
    track(world.on(client, { lease: 500 }).process(fail, quietly));
    await expect.poll(world.delays).toHaveLength(1);
    client.disconnect();
    const next = await world.open();
    await next.completeAdding();
    expect(await drain(next)).toEqual(['a', 'b']);
  });

  it('holds back no call on the same object', async () => {
    const { world, queue } = await filled(['bad', 'a', 'b'], { retryDelay: LONG });
    const run = track(queue.process(fail, quietly));
    await expect.poll(world.delays).toHaveLength(1);
    expect(await queue.receive()).toMatchObject({ attempt: 1 });
    queue.cancelWaiters();
    await run.settled;
  });

  it('does not wait for an item that another consumer fails', async () => {
    const { world, queue } = await filled(['bad'], { retryDelay: LONG });
    const [held, other, arrived] = [await queue.receive(), await world.open(), []];
    const run = track(other.process((item) => arrived.push(item)));
    await world.untilInLine('consumers', 1);
    await held.fail();
    await Promise.all(range(20).map((item) => queue.enqueue(item)));
    await expect.poll(() => arrived).toEqual(range(20));
    other.cancelWaiters();
    await run.settled;
  });

  it('goes on when another consumer on its client has taken the item', async () => {
    const { world } = await filled([]);
    const client = await world.connect();
    const [older, ordered] = [world.on(client), world.on(client)];
    await older.enqueue('a');
    const [started, failNow, arrived] = [deferred(), deferred(), []];
    const work = (item) =>
      item === 'a' ? (started.resolve(), failNow.promise.then(fail)) : arrived.push(item);
    const run = ordered.process(work, quietly);
    await started.promise;
    const retry = older.receive();
    await world.untilInLine('consumers', 1);
    failNow.resolve();
    await (await retry).ack();
    await older.enqueue('b');
    await older.completeAdding();
    await run;
    expect(arrived).toEqual(['b']);
  });
});
