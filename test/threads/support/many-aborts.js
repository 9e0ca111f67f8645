import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { SharedLock } from '@asyncex/threads';
import { unwatched } from '../../support/unwatched.js';

if (isMainThread) {
  const report = { aborted: 0, mostNativeWaits: 0 };
  // By buffer, for the thread's heartbeat has one of its own.
  const nativeWaits = new Map();
  const count = ({ buffer }, change) =>
    nativeWaits.set(buffer, (nativeWaits.get(buffer) ?? 0) + change).get(buffer);
  const { waitAsync } = Atomics;
  Atomics.waitAsync = (...args) => {
    const wait = waitAsync(...args);
    if (wait.async) {
      report.mostNativeWaits = Math.max(report.mostNativeWaits, count(args[0], 1));
      wait.value.then(() => count(args[0], -1));
    }
    return wait;
  };

  const lock = new SharedLock();
  const guard = lock.lockSync();
  for (let i = 0; i < 100_000; i++) {
    const controller = new AbortController();
    const wait = lock.lock({ signal: controller.signal });
    if (i % 1000 === 0) await setImmediate();
    controller.abort('gone');
    await wait.catch(() => report.aborted++);
  }

  // A watcher would poll with a native wait of its own.
  const worker = unwatched(() => new Worker(new URL(import.meta.url), { workerData: lock.handle }));
  await once(worker, 'message');
  guard.release();
  [report.isOtherServed] = await once(worker, 'message');
  report.bufferCount = nativeWaits.size;
  console.log(JSON.stringify(report));
} else {
  const wait = SharedLock.from(workerData).lock();
  parentPort.postMessage('waiting');
  parentPort.postMessage((await wait).isHeld);
}
