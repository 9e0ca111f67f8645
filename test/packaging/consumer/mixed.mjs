// Every pairing of copies: imported, required, and the bundled `asyncex`.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const names = ['@asyncex/condition-variable', '@asyncex/producer-consumer-queue'];
const copies = [
  Object.assign({}, ...(await Promise.all(names.map((name) => import(name))))),
  Object.assign({}, ...names.map((name) => require(name))),
  await import('asyncex'),
  require('asyncex'),
];
assert.equal(new Set(copies.map((copy) => copy.AsyncLock)).size, 4);

for (const a of copies) {
  for (const b of copies) {
    const lock = new a.AsyncLock({ order: b.byPriority });
    const condition = new b.AsyncConditionVariable(lock);
    const waiting = lock.withLock(() => condition.wait());
    await lock.withLock(() => condition.notify());
    await waiting;

    const queues = [new a.AsyncProducerConsumerQueue(), new b.AsyncProducerConsumerQueue()];
    await assert.rejects(queues[0].dequeue({ timeout: 0 }), b.TimeoutError);
    const taking = b.dequeueFromAny(queues);
    queues.forEach((queue, i) => queue.tryEnqueue(i));
    assert.deepEqual([(await taking).value, queues[1].count], [0, 1]);
  }
}
console.log('mixed');
