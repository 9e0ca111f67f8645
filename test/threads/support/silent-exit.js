import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { SharedManualResetEvent } from '@asyncex/threads';

if (isMainThread) {
  const event = new SharedManualResetEvent();
  new Worker(new URL(import.meta.url), { workerData: event.handle }).unref();
  await event.wait();
  console.log('resumed');
} else {
  setTimeout(() => SharedManualResetEvent.from(workerData).set(), 50);
}
