// An item that kills its consumer must not take the other items with it.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { deferred } from '../support/async.js';
import { temporaryDirectory } from '../support/process.js';
import { collect, counts, filled, range } from './support/queues.js';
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
function startCalls(queue) {
  const running = new Map();
  const work = (item) => running.set(item, deferred()).get(item).promise;
  return {
    run: queue.process(work, { concurrency: 8 }),
    until: (...items) => expect.poll(() => [...running.keys()]).toEqual(items),
    finish(item) {
      running.get(item).resolve();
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

it('runs last attempts together if their calls only failed', async () => {
  const { queue } = await filled(['a', 'b'], { maxAttempts: 2 });
  await queue.completeAdding();
  const deliveries = await Promise.all([queue.receive(), queue.receive()]);
  await Promise.all(deliveries.map((each) => each.fail()));
  const calls = startCalls(queue);
  await calls.until('a', 'b');
  ['a', 'b'].forEach(calls.finish);
  await calls.run;
});

it('lets `receive` collect a batch of suspects', async () => {
  const { world, queue } = await filled(['a', 'b', 'c'], { maxAttempts: 2 });
  await dieHolding(world, 2);
  const batch = [await queue.receive(), await queue.receive(), await queue.receive()];
  expect(batch.map(({ attempt }) => attempt)).toEqual([2, 2, 1]);
});
