// One consumer may delete a queue as soon as it has ended. The others must still learn of the end.
import {
  QueueCompletedError,
  RedisLock,
  RedisProducerConsumerQueue,
  TimeoutError,
} from '@asyncex/redis';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { collectGarbage, deferred, track } from '../support/async.js';
import { drain, filled, LONG, range } from './support/queues.js';
import { abortOf, freezeFor } from './support/world.js';

const takeOne = async (queue) => (await queue.receive()).ack();

async function endAndDelete(queue, error?) {
  await queue.completeAdding(error);
  await drain(queue).catch(() => {});
  await queue.delete();
}

/** Resolves once `client` has received a new push, and so every earlier one. */
async function hearPush(world, client) {
  const held = await new RedisLock(world.admin, 'baton').lock();
  const next = new RedisLock(client, 'baton', { lease: LONG }).lock();
  await world.untilQueued(1);
  await held.release();
  await (await next).release();
}

describe.each(['ioredis', 'redis'])('a consumer on %s that is between two items', (library) => {
  it('gets the end once, however soon after its first item', async () => {
    const { world, queue } = await filled([], {}, library);
    for (const _ of range(20)) {
      const slow = await world.open();
      await queue.enqueue('a');
      await takeOne(slow);
      await endAndDelete(queue);
      await expect(slow.receive()).rejects.toThrow(QueueCompletedError);
      await expect(slow.receive({ timeout: 0 })).rejects.toThrow(TimeoutError);
    }
    expect(await world.kinds()).toEqual([]);
  });

  it('gets the error, and no item of the next queue of that name', async () => {
    const { world, queue } = await filled(['a'], {}, library);
    const client = await world.connect();
    const slow = world.on(client, { lease: 400 });
    await takeOne(slow);
    // That is many leases, and longer than an unused subscriber stays open.
    await sleep(6000);
    await collectGarbage();
    await endAndDelete(queue, new Error('The import  broke'));
    await queue.enqueue('next run');
    await hearPush(world, client);
    await expect(slow.receive()).rejects.toThrow('The import  broke');
    expect((await slow.receive()).value).toBe('next run');
  });

  it('keeps its subscriber while it blocks for longer than each check of it', async () => {
    const { world, queue } = await filled(['a'], {}, library);
    const slow = await world.open({ lease: 800 });
    await takeOne(slow);
    const connections = async () =>
      /total_connections_received:\d+/.exec(await world.admin.info('stats'))[0];
    const before = await connections();
    for (const _ of range(14)) await sleep(0).then(() => freezeFor(240));
    expect(await connections()).toBe(before);
    await endAndDelete(queue);
    await expect(slow.receive()).rejects.toThrow(QueueCompletedError);
  });

  it('gets the end although its subscriber has been replaced', async () => {
    const { world, queue } = await filled(['a'], {}, library);
    const slow = await world.open();
    await takeOne(slow);
    expect(await world.admin.client('KILL', 'TYPE', 'pubsub')).toBe(1);
    await expect.poll(() => world.admin.pubsub('CHANNELS', '*:all')).toHaveLength(1);
    await endAndDelete(queue);
    await expect(slow.receive()).rejects.toThrow(QueueCompletedError);
  });
});

it('reaches a consumer that blocks on its first item until others have finished', async () => {
  const { world, queue } = await filled(['a']);
  await queue.completeAdding();
  const rival = world.spawn('finish', {}, 'queue-peer.js');
  await rival.next();
  const slow = await world.open({ lease: 1000 });
  await slow.receive();
  rival.child.send('start');
  freezeFor(2500);
  await rival.exited;
  await expect(slow.receive()).rejects.toThrow(QueueCompletedError);
});

it('reaches a consumer that has seen the next queue of that name first', async () => {
  const { world, queue } = await filled(['a']);
  const { proxy, client } = await world.connectThroughProxy();
  const slow = world.on(client);
  await takeOne(slow);
  proxy.links[1].holdReplies();
  await endAndDelete(queue);
  await queue.enqueue('next run');
  await takeOne(slow);
  const next = slow.receive();
  proxy.links[1].passReplies();
  await expect(next).rejects.toThrow(QueueCompletedError);
});

it('reaches a `process` that is still busy with an item which it has lost', async () => {
  const { world, queue } = await filled(['a']);
  const [lost, finish] = [deferred(), deferred()];
  async function work(_, signal) {
    freezeFor(500);
    lost.resolve(await abortOf(signal));
    await finish.promise;
  }
  const run = (await world.open({ lease: 500 })).process(work, { onError() {} });
  await lost.promise;
  await endAndDelete(queue);
  finish.resolve();
  await run;
  expect(await world.kinds()).toEqual([]);
});

describe('the end does not reach', () => {
  it('the object that deleted the queue, or a later `process`', async () => {
    const { world, queue } = await filled(['a', 'b']);
    const other = await world.open();
    await Promise.all([takeOne(queue), takeOne(other)]);
    await queue.completeAdding();
    await queue.delete();
    await Promise.all(['c', 'd'].map((item) => queue.enqueue(item)));
    await takeOne(queue);
    await queue.completeAdding();
    expect(await drain(other)).toEqual(['d']);
  });

  it('a consumer of a queue that is deleted with items left', async () => {
    const { world, queue } = await filled(['a', 'left']);
    const slow = await world.open();
    await takeOne(slow);
    await queue.completeAdding();
    await queue.delete();
    await expect(slow.receive({ timeout: 200 })).rejects.toThrow(TimeoutError);
  });

  it('a consumer of the same name in another database', async () => {
    const { world, queue } = await filled(['a']);
    const elsewhere = world.on(await world.connect({ db: 1 }));
    await elsewhere.enqueue('b');
    await Promise.all([takeOne(queue), takeOne(elsewhere)]);
    await endAndDelete(queue);
    await expect(elsewhere.receive({ timeout: 200 })).rejects.toThrow(TimeoutError);
  });
});

it('closes the subscriber once its consumers have stopped or been dropped', async () => {
  const { world } = await filled(range(51));
  const client = await world.connect();
  for (const _ of range(50)) await takeOne(new RedisProducerConsumerQueue(client, 'jobs'));
  const stopped = world.on(client);
  const run = track(stopped.process(() => {}));
  await world.untilInLine('consumers', 1);
  stopped.cancelWaiters();
  await run.settled;
  await expect
    .poll(() => collectGarbage().then(world.subscribers), { interval: 500, timeout: 15_000 })
    .toBe(0);
  expect(await stopped.status()).toMatchObject({ readyCount: 0 });
});
