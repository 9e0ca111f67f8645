import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import * as imported from '@asyncex/threads';

const required = createRequire(import.meta.url)('@asyncex/threads');

const lock = new imported.SharedLock({ maxThreads: 1 });
const isSame = required.SharedLock.from(structuredClone(lock.handle)) === lock;

const condition = new required.SharedConditionVariable(lock);
const isNotified = await lock.withLock(async (guard) => {
  const wait = condition.wait();
  condition.notify();
  await wait;
  return guard.isHeld;
});

const { handle: queueHandle } = new imported.SharedProducerConsumerQueue();
const queue = required.SharedProducerConsumerQueue.from(queueHandle);
const dequeuing = queue.dequeue().catch((reason) => reason);
const isCancelled = queue.cancelWaiters('stop') === 1 && (await dequeuing) === 'stop';

async function useAndDrop() {
  const event = new imported.SharedManualResetEvent(false, { maxThreads: 1 });
  await event.wait({ timeout: 1 }).catch(() => {});
  return [new WeakRef(event), event.handle];
}

const [reference, handle] = await useAndDrop();
for (let tries = 0; tries < 100 && reference.deref(); tries++) {
  await setTimeout(1);
  globalThis.gc();
}
const isCollected = !reference.deref();
const isReopened = !imported.SharedManualResetEvent.from(handle).isSet;
console.log(JSON.stringify({ isSame, isNotified, isCancelled, isCollected, isReopened }));
