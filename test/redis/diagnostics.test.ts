import { enableDiagnostics } from '@asyncex/diagnostics';
import { RedisProducerConsumerQueue, RedisSemaphore } from '@asyncex/redis';
import { expect, it, onTestFinished } from 'vitest';
import { createWorld } from './support/world.js';

/** A semaphore of one permit, whose waits are rejected with the kind of the first report. */
async function watchedSemaphore() {
  const { admin } = await createWorld();
  const semaphore = new RedisSemaphore(admin, 'pool', 1);
  const { disable } = enableDiagnostics({
    stallAfter: 200,
    onReport: ({ kind }) => semaphore.cancelWaiters(kind),
  });
  onTestFinished(disable);
  return semaphore;
}

it('still finds a deadlock on a semaphore that has refused a try', async () => {
  const semaphore = await watchedSemaphore();
  const running = semaphore.withLock(async () => {
    expect(await semaphore.tryLock()).toBeUndefined();
    await semaphore.lock();
  });
  await expect(running).rejects.toBe('deadlock');
});

it('finds a deadlock through `await using`', async () => {
  const semaphore = await watchedSemaphore();
  await using _guard = await semaphore.lock();
  await expect(semaphore.lock()).rejects.toBe('deadlock');
});

it('reports the one option of a queue that nothing reads', async () => {
  const { admin } = await createWorld();
  const messages = [];
  onTestFinished(enableDiagnostics({ onReport: ({ message }) => messages.push(message) }).disable);
  const options = { lease: 5000, maxAttempts: 1, maxItemBytes: 9, timeout: 5000 };
  const queue = new RedisProducerConsumerQueue(admin, 'jobs', { ...options, capacity: 1 } as any);
  await queue.enqueue(1, { timeout: 5000 });
  await queue.completeAdding();
  await queue.process(String, { concurrency: 1, onError() {} });
  expect(messages).toEqual([expect.stringMatching(/capacity.*maxCount/s)]);
});
