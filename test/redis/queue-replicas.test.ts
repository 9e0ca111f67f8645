// With `replicas`, a write counts only once a failover cannot undo it.
import { RedisProducerConsumerQueue, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { counts, createQueueWorld, drain, range } from './support/queues.js';
import { createSentinelSetUp } from './support/topologies.js';

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  async function replicated(options?) {
    const world = await createQueueWorld(library);
    const replica = await world.addReplica();
    const queue = await world.open({ replicas: 1, maxAttempts: 1, lease: 900, ...options });
    await queue.enqueue('failed');
    await (await queue.receive()).fail();
    const waitCount = async () =>
      Number(/cmdstat_wait:calls=(\d+)/.exec(await world.admin.info('commandstats'))[1]);
    /** Resolves once the replica has failed to confirm at least twice. */
    const untilRepeated = async () =>
      expect.poll(waitCount).toBeGreaterThan((await waitCount()) + 2);
    return { world, replica, queue, untilRepeated };
  }

  it.each([
    ['enqueue', 'a', undefined, counts(1, 0, 1)],
    ['completeAdding', undefined, undefined, { isAddingCompleted: true }],
    ['retryFailed', 'all', 1, counts(1)],
  ])('%s waits for the replica, and writes once', async (method, argument, result, status) => {
    const { replica, queue, untilRepeated } = await replicated();
    replica.freeze();
    const call = track(queue[method](argument));
    await untilRepeated();
    expect(call.status).toBe('pending');
    replica.thaw();
    await call.settled;
    expect(call).toMatchObject({ status: 'granted', value: result });
    expect(await queue.status()).toMatchObject(status);
  });

  it('says why a wait timed out, and goes on afterwards', async () => {
    const { replica, queue } = await replicated();
    replica.freeze();
    const error = await queue.enqueue('unconfirmed', { timeout: 100 }).catch((error) => error);
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.cause.message).toMatch(/replicas/);
    replica.thaw();
    await queue.enqueue('next');
    await queue.completeAdding();
    expect(await drain(queue)).toEqual(['unconfirmed', 'next']);
  });

  it('passes items in order through a bound', async () => {
    const { world, queue } = await replicated({ maxCount: 3, lease: 600_000 });
    const received = drain(await world.open());
    await Promise.all(range(100).map((item) => queue.enqueue(item)));
    await queue.completeAdding();
    expect(await received).toEqual(range(100));
  });
});

it.each(['ioredis', 'redis'])(
  '%s loses no item and no end in a planned Sentinel failover',
  async (library) => {
    const setUp = await createSentinelSetUp();
    const open = async (name) =>
      new RedisProducerConsumerQueue<number>(await setUp.connect(library), name, {
        replicas: 1,
        lease: 2000,
      });
    const [queue, other] = [await open('jobs'), await open('other')];
    let [count, isPromoted] = [0, false];
    const producing = (async () => {
      while (!isPromoted) await queue.enqueue(count++);
    })();
    await setUp.failOver();
    isPromoted = true;
    // The clients are still writing to the old master.
    await Promise.all([producing, other.completeAdding(), queue.enqueue(count++)]);
    await queue.completeAdding();
    const onNewMaster = (name) => new RedisProducerConsumerQueue(setUp.replica.admin, name);
    expect(await drain(onNewMaster('jobs'))).toEqual(range(count));
    expect(await onNewMaster('other').status()).toMatchObject({ isAddingCompleted: true });
  },
);
