import { AsyncLazy } from '@asyncex/lazy';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { collectGarbage } from './support.js';

function abandon() {
  const ready = new AsyncManualResetEvent(false, { name: 'ready' });
  for (let i = 0; i < 3; i++) ready.wait(); // abandoned
  return new WeakRef(ready);
}

const abandoned = abandon();
await collectGarbage();
console.log(abandoned.deref() ? 'kept' : 'collected');
const jobs = new AsyncProducerConsumerQueue({ name: 'jobs' });
await new AsyncLazy(() => jobs.dequeue(), { name: 'first job' }); // last
