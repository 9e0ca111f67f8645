// What must survive when a thread's object for a primitive is garbage-collected.
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { inspect } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import * as threads from '@asyncex/threads';

const { SharedLock } = threads;

/** Resolves once `reference` is collected, and its finalizers have had time to run. */
async function untilCollected(reference) {
  for (let rounds = 0; rounds < 3; rounds += reference.deref() ? 0 : 1) {
    await setTimeout(1);
    globalThis.gc();
    await setTimeout(1);
  }
}

const start = (job, handle) =>
  new Worker(new URL(import.meta.url), { workerData: { job, handle } });

const jobs = {
  hold: (lock) => void lock.lockSync(),
  open() {},
};

const cases = {
  async 'a dropped guard is abandoned at the end'() {
    const lock = new SharedLock();
    const worker = start('hold', lock.handle);
    await once(worker, 'message');
    const wasHeld = lock.isLocked;
    worker.postMessage('end');
    return wasHeld && (await lock.lock()).wasAbandoned;
  },

  async 'a dropped primitive gives its room back'() {
    const lock = new SharedLock({ maxThreads: 2 });
    const worker = start('open', lock.handle);
    await once(worker, 'message');
    const next = start('hold', lock.handle);
    await once(next, 'message');
    const isLocked = lock.isLocked;
    for (const each of [worker, next]) each.postMessage('end');
    return isLocked;
  },

  async 'a maker that kept only the handle finds the state as it was'() {
    const makers = [
      () => new threads.SharedCountdownEvent(3),
      () => new threads.SharedSemaphore(3),
      () => new threads.SharedManualResetEvent(true),
      () => new threads.SharedAutoResetEvent(true),
      () => new threads.SharedReaderWriterLock(),
      () => new threads.SharedProducerConsumerQueue({ items: [new Uint8Array(1)] }),
    ];
    for (const make of makers) {
      const reference = new WeakRef(make());
      const [{ handle }, before] = [reference.deref(), inspect(reference.deref())];
      await untilCollected(reference);
      const after = inspect(threads[handle.kind].from(handle));
      if (after !== before) return after;
    }
    return true;
  },

  async 'a watcher that kept only the handle reclaims'() {
    const reference = new WeakRef(new SharedLock());
    const { handle } = reference.deref();
    await untilCollected(reference);
    const worker = start('hold', handle);
    await once(worker, 'message');
    await worker.terminate();
    return SharedLock.from(handle).tryLock().wasAbandoned;
  },

  async 'a watcher that kept nothing reclaims while a worker has it open'() {
    const locks = [new SharedLock()];
    const [copy, reference] = [structuredClone(locks[0].handle), new WeakRef(locks[0].handle)];
    const worker = start('hold', copy);
    await once(worker, 'message');
    locks.pop();
    await untilCollected(reference);
    await worker.terminate();
    return SharedLock.from(copy).tryLock().wasAbandoned;
  },
};

function use({ job, handle }) {
  const lock = SharedLock.from(handle);
  jobs[job](lock);
  return new WeakRef(lock.handle);
}

if (isMainThread) {
  console.log(await cases[process.argv[2]]());
} else {
  await untilCollected(use(workerData));
  parentPort.postMessage('collected');
  await once(parentPort, 'message');
}
