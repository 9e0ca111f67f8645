import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { SharedLock } from '@asyncex/threads';

if (isMainThread) {
  const report = { aborted: 0, mostNativeWaits: 0 };
  let nativeWaits = 0;
  const { waitAsync } = Atomics;
  Atomics.waitAsync = (...args) => {
    const wait = waitAsync(...args);
    if (wait.async) {
      report.mostNativeWaits = Math.max(report.mostNativeWaits, ++nativeWaits);
      wait.value.then(() => nativeWaits--);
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

  const worker = new Worker(new URL(import.meta.url), { workerData: lock.handle });
  await once(worker, 'message');
  guard.release();
  [report.isOtherServed] = await once(worker, 'message');
  console.log(JSON.stringify(report));
} else {
  const wait = SharedLock.from(workerData).lock();
  parentPort.postMessage('waiting');
  parentPort.postMessage((await wait).isHeld);
}
