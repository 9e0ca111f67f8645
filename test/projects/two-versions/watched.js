// Uses the release named on the command line first. Then terminates a worker that holds a lock of
// this build, which the watching thread has closed, and prints what became of the lock.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { SharedLock } from 'asyncex/threads';

if (isMainThread) {
  const other = await import(`${process.argv[2]}/threads`);
  new other.SharedLock().withLockSync(() => {});
  const lock = new SharedLock();
  const worker = new Worker(new URL(import.meta.url), { workerData: lock.handle });
  await once(worker, 'message');
  lock.close();
  await worker.terminate();
  console.log(SharedLock.from(lock.handle).tryLock()?.wasAbandoned ? 'abandoned' : 'still held');
} else {
  SharedLock.from(workerData).lockSync();
  parentPort.on('message', () => {}).postMessage('holding');
}
