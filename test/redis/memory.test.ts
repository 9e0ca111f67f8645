import { AsyncLocalStorage } from 'node:async_hooks';
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collectGarbage } from '../support/async.js';
import { createQueueWorld, range } from './support/queues.js';

const uses = {
  async 'a queue'(client, name) {
    const queue = new RedisProducerConsumerQueue(client, name);
    await queue.enqueue('job');
    await (await queue.receive()).ack();
    return queue;
  },
  async 'a rate limiter'(client, name) {
    const limiter = new RedisRateLimiter(client, name, 1, 5);
    await Promise.all([limiter.run(() => {}), limiter.run(() => {}), limiter.pauseFor(1)]);
    return limiter;
  },
  async 'a released guard'(client, name) {
    const guard = await new RedisLock(client, name).lock();
    await guard.release();
    return guard;
  },
};

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it.each(Object.entries(uses))('%s does not keep the request that used it', async (_, use) => {
    const client = await (await createQueueWorld(library)).connect();
    const storage = new AsyncLocalStorage();
    onTestFinished(() => storage.disable());
    const [kept, requests] = [[], []];
    for (const i of range(50)) {
      await storage.run({}, async () => {
        kept.push(await use(client, `tenant ${i}`));
        requests.push(new WeakRef(storage.getStore()));
      });
    }
    const countAlive = async () => {
      await collectGarbage();
      return requests.filter((request) => request.deref()).length;
    };
    // A producer has a last word for the server shortly after it goes idle, so this takes a moment.
    // The client itself may keep the few requests that used it last.
    await expect.poll(countAlive).toBeLessThan(5);
    expect(kept).toHaveLength(50);
  });
});
