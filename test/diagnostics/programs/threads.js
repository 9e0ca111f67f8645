import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import { SharedLock } from '@asyncex/threads';
import { untilReported } from './support.js';

if (isMainThread) {
  const lock = new SharedLock({ name: 'table' });
  const worker = new Worker(new URL(import.meta.url), { workerData: lock.handle });
  await once(worker, 'message');
  console.log(String(worker.threadId));
  const waiting = lock.withLock(() => {}); // waiter
  await untilReported();
  worker.postMessage('release');
  await waiting;
} else {
  await SharedLock.from(workerData).withLock(() => {
    parentPort.postMessage('held');
    return once(parentPort, 'message');
  });
  new AsyncManualResetEvent().wait(); // forgotten
}
