// An item that kills its consumer must not take the other items with it.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { deferred } from '../support/async.js';
import { temporaryDirectory } from '../support/process.js';
import { collect, counts, filled, LONG, range } from './support/queues.js';
import { olderRelease } from './support/releases.js';

const sound = (count) => range(count).map(String);

it.each([
  { maxAttempts: 2, items: ['fatal', ...sound(20)] },
  { maxAttempts: 3, items: sound(20).toSpliced(5, 0, 'fatal') },
  { maxAttempts: 2, items: sound(20).toSpliced(3, 0, 'fatal 1').toSpliced(9, 0, 'fatal 2') },
])('only the fatal items fail, with $maxAttempts attempts', async ({ maxAttempts, items }) => {
  const { world, queue } = await filled(items);
  await queue.completeAdding();
  const log = join(temporaryDirectory(), 'processed');
  writeFileSync(log, '');
  const run = () => world.spawn('fragile', { lease: 1000, maxAttempts, log }, 'queue-peer.js');
  // Each process that is killed is replaced, until one reaches the end of the queue.
  let exitCode;
  do exitCode = await run().exited;
  while (exitCode === null);
  const failed = (await collect(queue.failed())).map(({ value }) => value);
  expect(failed.sort()).toEqual(items.filter((item) => item.startsWith('fatal')));
  expect(new Set(readFileSync(log, 'utf8').trim().split('\n'))).toEqual(new Set(sound(20)));
});

/** Takes `count` items, and then lets their lease end as if the consumer had died. */
async function dieHolding(world, count) {
  const client = await world.connect();
  const doomed = world.on(client, { maxAttempts: 2 });
  const before = await world.admin.zrange(world.key('leases'), 0, -1);
  await Promise.all(range(count).map(() => doomed.receive()));
  client.disconnect();
  const members = await world.admin.zrange(world.key('leases'), 0, -1);
  await world.admin.zadd(
    world.key('leases'),
    0,
    members.find((it) => !before.includes(it)),
  );
}

/** Starts `process` with calls that each last until the test finishes them. */
function startCalls(queue, concurrency = 8) {
  const running = new Map();
  const work = (item) => running.set(item, deferred()).get(item).promise;
  return {
    run: queue.process(work, { concurrency, onError() {} }),
    until: (...items) => expect.poll(() => [...running.keys()]).toEqual(items),
    finish(item) {
      running.get(item).resolve();
      running.delete(item);
    },
    fail(item) {
      running.get(item).reject(new Error('No good'));
      running.delete(item);
    },
  };
}

it('runs each last attempt alone, also if an older release found the consumer dead', async () => {
  const { world, queue } = await filled(['a', 'b', 'c', 'd'], { maxAttempts: 2 });
  await queue.completeAdding();
  await dieHolding(world, 2);
  const older = new olderRelease.RedisProducerConsumerQueue(world.admin, 'jobs');
  expect(await older.status()).toMatchObject(counts(4));
  // An item that is given back stays a suspect.
  await (await queue.receive()).giveBack();
  const calls = startCalls(queue);
  for (const items of [['a'], ['b'], ['c', 'd']]) {
    await calls.until(...items);
    expect(await queue.status()).toMatchObject({ activeCount: items.length });
    items.forEach(calls.finish);
  }
  await calls.run;
});

it('leaves the other suspects to other consumers', async () => {
  const { world, queue } = await filled(['a', 'b'], { maxAttempts: 2 });
  await queue.completeAdding();
  await dieHolding(world, 2);
  const first = startCalls(queue);
  await first.until('a');
  const second = startCalls(await world.open({ maxAttempts: 2 }));
  await second.until('b');
  first.finish('a');
  second.finish('b');
  await Promise.all([first.run, second.run]);
});

it('lets long calls hold up only other suspects', async () => {
  const { world, queue } = await filled(['a', 'b'], { maxAttempts: 2, lease: 1000 });
  await dieHolding(world, 2);
  await queue.enqueue('fresh');
  await queue.completeAdding();
  const calls = startCalls(queue);
  await calls.until('a', 'fresh');
  calls.finish('a');
  await calls.until('fresh', 'b');
  ['fresh', 'b'].forEach(calls.finish);
  await calls.run;
});

describe('while a suspect is withheld from a consumer with a long call', () => {
  /** Resolves once the consumer runs the last attempt of item 0, and the other suspects wait. */
  async function withholding(suspectCount, concurrency?) {
    const lease = 900;
    const { world, queue } = await filled(range(suspectCount), { maxAttempts: 2, retryDelay: 0 });
    await dieHolding(world, suspectCount);
    const consumer = await world.open({ maxAttempts: 2, retryDelay: 0, lease });
    const calls = startCalls(consumer, concurrency);
    await calls.until(0);
    // A new item gets past the suspects only once the call counts as long.
    await queue.enqueue('probe');
    await calls.until(0, 'probe');
    calls.finish('probe');
    await expect.poll(() => queue.status()).toMatchObject({ activeCount: 1 });
    onTestFinished(() => void calls.run.catch(() => {}));
    return { world, queue, calls };
  }

  it('an item that has merely failed is retried, however many suspects are before it', async () => {
    const { queue, calls } = await withholding(600, 2);
    await queue.enqueue('flaky');
    await calls.until(0, 'flaky');
    calls.fail('flaky');
    await calls.until(0, 'flaky');
  });

  it('the server wakes that consumer for a new item', async () => {
    const { world, queue, calls } = await withholding(2);
    const [member] = await world.admin.zrange(world.key('consumers'), 0, -1);
    const [spy, messages] = [await world.connect(), []];
    await spy
      .on('message', (_, message) => messages.push(message))
      .subscribe(`asyncex:v1:wake:${member.split(':')[0]}`);
    await queue.enqueue('new');
    await calls.until(0, 'new');
    await expect.poll(() => messages).toContain(`${member} turn`);
  });

  it('the suspect is not reserved for that consumer, which does not keep asking', async () => {
    const { world, queue } = await withholding(2);
    const before = await world.scriptCalls();
    await sleep(300);
    expect((await world.scriptCalls()) - before).toBeLessThan(6);
    expect(await queue.receive({ timeout: 0 })).toMatchObject({ value: 1, attempt: 2 });
  });
});

it('runs last attempts together if their calls only failed', async () => {
  const { queue } = await filled(['a', 'b'], { maxAttempts: 2, retryDelay: 0 });
  await queue.completeAdding();
  const deliveries = await Promise.all([queue.receive(), queue.receive()]);
  await Promise.all(deliveries.map((each) => each.fail()));
  const calls = startCalls(queue);
  await calls.until('a', 'b');
  ['a', 'b'].forEach(calls.finish);
  await calls.run;
});

it('keeps the mark of a suspect, and of any other item, through a delay', async () => {
  const { world, queue } = await filled(['suspect', 'a', 'b'], { retryDelay: LONG });
  await dieHolding(world, 1);
  for (const count of [3, 2]) {
    await world.endDelays();
    const held = await Promise.all(range(3).map(() => queue.receive()));
    await Promise.all(held.map((each, i) => (i < 3 - count ? each.giveBack() : each.fail())));
  }
  await Promise.all([world.endDelays(), queue.completeAdding()]);
  const calls = startCalls(queue);
  for (const items of [['suspect'], ['a', 'b']]) {
    await calls.until(...items);
    expect(await queue.status()).toMatchObject({ activeCount: items.length });
    items.forEach(calls.finish);
  }
  await calls.run;
});

it('lets `receive` collect a batch of suspects', async () => {
  const { world, queue } = await filled(['a', 'b', 'c'], { maxAttempts: 2 });
  await dieHolding(world, 2);
  const batch = [await queue.receive(), await queue.receive(), await queue.receive()];
  expect(batch.map(({ attempt }) => attempt)).toEqual([2, 2, 1]);
});
