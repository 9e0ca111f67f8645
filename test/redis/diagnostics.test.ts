import { enableDiagnostics } from '@asyncex/diagnostics';
import { RedisSemaphore } from '@asyncex/redis';
import { expect, it } from 'vitest';
import { createWorld } from './support/world.js';

it('still finds a deadlock on a semaphore that has refused a try', async () => {
  const { admin } = await createWorld();
  const semaphore = new RedisSemaphore(admin, 'pool', 1);
  using _ = enableDiagnostics({
    stallAfter: 200,
    onReport: ({ kind }) => semaphore.cancelWaiters(kind),
  });
  const running = semaphore.withLock(async () => {
    expect(await semaphore.tryLock()).toBeUndefined();
    await semaphore.lock();
  });
  await expect(running).rejects.toBe('deadlock');
});
