// Stops every clock and timer that a fake-timer library replaces, and only then loads the package.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

const time = Date.now();
Date.now = () => time;
globalThis.performance = { now: () => 0 };
globalThis.setTimeout = globalThis.setImmediate = () => 0;
process.hrtime = Object.assign(() => [0, 0], { bigint: () => 0n });
const threads = await import('@asyncex/threads');

if (isMainThread) {
  const [queue, monitor] = [new threads.SharedProducerConsumerQueue(), new threads.SharedMonitor()];
  const options = { timeout: 20 };
  const errors = [
    () => queue.dequeueSync(options),
    () => queue.outputAvailableSync(options),
    () => new threads.SharedSemaphore(0).waitSync(options),
    () => monitor.withLockSync(() => monitor.waitUntilSync(() => false, options)),
  ].map((block) => {
    try {
      return block();
    } catch ({ name }) {
      return name;
    }
  });

  // A waiter that dies overdue must lose its place, which takes a clock that moves.
  const lock = new threads.SharedReaderWriterLock();
  lock.readerLockSync();
  const worker = new Worker(new URL(import.meta.url), { workerData: lock.handle });
  await once(worker, 'message');
  for (let reader; (reader = lock.tryReaderLock());) reader.release();
  await worker.terminate();
  console.log(JSON.stringify({ errors, isOverdueWaiterPassed: lock.readerLockSync().isHeld }));
} else {
  parentPort.postMessage('started');
  threads.SharedReaderWriterLock.from(workerData).writerLockSync();
}
