// Whole programs in which a watcher must reclaim a worker. Each prints `true`, and must end by itself.
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { inspect } from 'node:util';
import {
  getEnvironmentData,
  isMainThread,
  parentPort,
  receiveMessageOnPort,
  Worker,
  workerData,
} from 'node:worker_threads';
import * as threads from '@asyncex/threads';
import { unwatched } from '../../support/unwatched.js';

const { SharedLock } = threads;

const open = (handle) => threads[handle.kind].from(handle);

/** Resolves once every reference is collected, and its finalizers have had time to run. */
async function untilCollected(...references) {
  for (let rounds = 0; rounds < 3; rounds += references.some((each) => each.deref()) ? 0 : 1) {
    await setTimeout(1);
    globalThis.gc();
    await setTimeout(1);
  }
}

/** Makes a primitive and lets it be collected. The result is a copy of its handle, as a worker has. */
async function makeAndLose(make) {
  const reference = new WeakRef(make().handle);
  const copy = structuredClone(reference.deref());
  await untilCollected(reference);
  return copy;
}

function newWorker(options) {
  const make = () => new Worker(new URL(import.meta.url), options);
  return process.argv[3] === 'watch' ? unwatched(make) : make();
}

/** Starts a worker that does the `jobs` below on request. */
function start(options) {
  const worker = newWorker(options);
  async function run(job, ...args) {
    worker.postMessage([job, args]);
    return (await once(worker, 'message'))[0];
  }
  return { worker, run };
}

const opened = [];

const jobs = {
  /** Calls a method without waiting for its result, and keeps the primitive open. */
  call(handle, method) {
    jobs.open(handle);
    opened.at(-1)[method]();
  },
  holdWorkerData: () => jobs.call(workerData, 'lockSync'),
  makeAndHold() {
    const { handle } = new SharedLock();
    jobs.call(handle, 'lockSync');
    return handle;
  },
  makeAndEnter() {
    opened.push(new threads.SharedMonitor());
    opened.at(-1).enterSync();
    return opened.at(-1).handle;
  },
  async startHolder(handle) {
    await start().run('call', handle, 'lockSync');
  },
  /** Counts the reports that reach the watcher's channel, with a second member of that channel. */
  countReports(handle) {
    const address = getEnvironmentData(`asyncex.watcher.${handle.buildId}`).at(-1);
    const channel = new BroadcastChannel(address.channelName);
    for (let i = 0; i < 1000; i++) {
      new threads.SharedMonitor().close();
      open(handle).close();
    }
    let count = 0;
    while (receiveMessageOnPort(channel)) count++;
    channel.close();
    return count;
  },
  /** Counts the channels that this thread opens to report `handles`, with no turn of its loop. */
  countChannels(handles) {
    const module = process.getBuiltinModule('node:worker_threads');
    let count = 0;
    module.BroadcastChannel = new Proxy(module.BroadcastChannel, {
      construct: (Class, args) => (count++, new Class(...args)),
    });
    handles.forEach(jobs.openAndClose);
    return count;
  },
  lock: (handle) => open(handle).withLock((guard) => guard.wasAbandoned, { timeout: 10_000 }),
  open: (handle) => void opened.push(open(handle)),
  openAndClose: (handle) => open(handle).close(),
  openAndLose(handle) {
    return untilCollected(new WeakRef(open(handle).handle));
  },
  closeAll: () => opened.splice(0).forEach((primitive) => primitive.close()),
  runCase: (name) => cases[name](),
  exhaustMemory() {
    for (const hoard = []; ;) hoard.push(new Array(10_000).fill(0.5));
  },
};

async function terminateAfter(job, ...args) {
  const { worker, run } = start();
  const result = await run(job, ...args);
  await worker.terminate();
  return result;
}

const isAbandoned = (handle) => open(handle).tryLock()?.wasAbandoned;

/** Resolves once the watcher has let go of locks that a worker, which lives on, no longer has open. */
async function untilForgotten() {
  const { worker, run } = start();
  async function lend(isClosedHere) {
    const lock = new SharedLock();
    await run('open', lock.handle);
    if (isClosedHere) lock.close();
    return new WeakRef(lock.handle.buffer);
  }
  const buffers = [await lend(true), await lend(false)];
  await run('closeAll');
  await untilCollected(...buffers);
  await worker.terminate();
}

/** Whether the lock of a worker that `end` stops is reclaimed, for a wait that is already pending. */
async function isReclaimedAfter(end, options) {
  const lock = new SharedLock();
  const thread = start(options);
  if (process.argv[3] === 'watch') lock.watch(thread.worker);
  await thread.run('call', lock.handle, 'lockSync');
  const waiting = jobs.lock(lock.handle);
  await end(thread.worker, lock);
  return waiting;
}

const cases = {
  async 'a lock in workerData is first opened after the watcher has lost it'() {
    const reference = new WeakRef(new SharedLock().handle);
    const [holder, copy] = [
      start({ workerData: reference.deref() }),
      structuredClone(reference.deref()),
    ];
    await untilCollected(reference);
    await holder.run('holdWorkerData');
    const heir = start();
    const waiting = heir.run('lock', copy);
    await holder.worker.terminate();
    return waiting.finally(() => heir.worker.terminate());
  },

  async 'a primitive of any kind is first opened after the watcher has lost it'() {
    const options = { maxThreads: 1 };
    const kinds = [
      [() => new SharedLock(options), 'lockSync'],
      [() => new threads.SharedSemaphore(2, options), 'lockSync'],
      [() => new threads.SharedReaderWriterLock(options), 'writerLockSync'],
      [() => new threads.SharedReaderWriterLock(options), 'readerLockSync'],
      [() => new threads.SharedMonitor(options), 'enterSync'],
      [() => new threads.SharedConditionVariable(new SharedLock(options), options), 'notify'],
      [() => new threads.SharedAutoResetEvent(false, options), 'wait'],
      [() => new threads.SharedManualResetEvent(false, options), 'wait'],
      [() => new threads.SharedCountdownEvent(1, options), 'wait'],
      [() => new threads.SharedProducerConsumerQueue(options), 'dequeue'],
    ];
    const marks = [];
    for (const [make, method] of kinds) {
      const unused = inspect(open(await makeAndLose(make)));
      const handle = await makeAndLose(make);
      await terminateAfter('call', handle, method);
      // There is room for one thread, so this throws unless the worker's slot was given back.
      const primitive = open(handle);
      if (inspect(primitive) !== unused) return inspect(primitive);
      if (method.endsWith('Sync')) marks.push(primitive[method]({ timeout: 0 }).wasAbandoned);
      if (handle.kind === 'SharedAutoResetEvent') {
        primitive.set();
        marks.push(primitive.isSet);
      }
    }
    // A dead reader is the only holder that leaves no mark.
    return `${marks}` === 'true,true,true,false,true,true' || marks;
  },

  async 'a worker closes a lost lock, and opens it again much later'() {
    const handle = await makeAndLose(() => new SharedLock());
    const { worker, run } = start();
    await run('openAndClose', handle);
    await untilForgotten();
    await run('call', handle, 'lockSync');
    await untilForgotten();
    await worker.terminate();
    return isAbandoned(handle);
  },

  async 'a worker made the lock, and the watcher has never opened it'() {
    return isAbandoned(await terminateAfter('makeAndHold'));
  },

  async 'a worker made a monitor, and the watcher has never opened it'() {
    return open(await terminateAfter('makeAndEnter')).enterSync({ timeout: 0 }).wasAbandoned;
  },

  async 'the holder was started by that worker, and the watcher has lost the lock'() {
    const handle = await makeAndLose(() => new SharedLock());
    await terminateAfter('startHolder', handle);
    return isAbandoned(handle);
  },

  async 'a worker makes private primitives, and opens one lock over and over'() {
    const count = await terminateAfter('countReports', await makeAndLose(() => new SharedLock()));
    return (count > 0 && count < 100) || count;
  },

  async 'the holder was started by that worker, and the watcher has the lock open'() {
    const lock = new SharedLock();
    await terminateAfter('startHolder', lock.handle);
    return lock.tryLock()?.wasAbandoned;
  },

  async 'a worker has lost a lock that a younger worker has open'() {
    const lock = new SharedLock({ maxThreads: 3 });
    const [older, younger] = [start(), start()];
    await younger.run('open', lock.handle);
    await older.run('openAndLose', lock.handle);
    // This throws unless the older worker has given its slot back.
    await terminateAfter('open', lock.handle);
    await Promise.all([older.worker.terminate(), younger.worker.terminate()]);
    return true;
  },

  async 'a blocked worker reports many primitives'() {
    const locks = Array.from({ length: 100 }, () => new SharedLock());
    for (const lock of locks) lock.close();
    const handles = locks.map(({ handle }) => handle);
    const count = await terminateAfter('countChannels', handles);
    return count === 1 || count;
  },

  async 'the watcher closed the lock before the worker opened it'() {
    const lock = new SharedLock();
    lock.close();
    await terminateAfter('call', lock.handle, 'lockSync');
    return isAbandoned(lock.handle);
  },

  async 'the watcher closed the lock while the worker held it'() {
    const [lock, { worker, run }] = [new SharedLock(), start()];
    await run('call', lock.handle, 'lockSync');
    lock.close();
    await worker.terminate();
    return isAbandoned(lock.handle);
  },

  async 'the watcher is itself a watched worker'() {
    return terminateAfter('runCase', 'a watcher starts, and loses a lock');
  },

  async 'a watcher starts, and loses a lock'() {
    return cases['a lock in workerData is first opened after the watcher has lost it']();
  },

  async 'a worker has closed what it was sent, which is then collected'() {
    await untilForgotten();
    return true;
  },

  'its listeners were removed before it was terminated': () =>
    isReclaimedAfter(async (worker, lock) => {
      await worker.removeAllListeners().terminate();
      if (lock.waiterCount > 0) throw new Error('It was not reclaimed when `terminate` resolved');
    }),

  'an earlier exit listener throws': () =>
    isReclaimedAfter((worker) => {
      process.once('uncaughtException', () => {});
      worker.prependListener('exit', () => {
        throw new Error('This keeps the later listeners from running');
      });
      void worker.terminate();
    }),

  'it runs out of memory with no error listener, so that Node emits no exit': () =>
    isReclaimedAfter(
      async (worker) => {
        worker.on('exit', () => console.log('There was an exit event after all'));
        worker.postMessage(['exhaustMemory', []]);
        await once(process, 'uncaughtException');
      },
      { resourceLimits: { maxOldGenerationSizeMb: 16 } },
    ),

  'it is not reclaimed while it runs, whatever happens to its listeners': () =>
    isReclaimedAfter(async (worker, lock) => {
      worker.removeAllListeners();
      await untilForgotten();
      if (lock.waiterCount === 0) throw new Error('It was reclaimed while it ran');
      await worker.terminate();
    }),

  async 'an unreferenced worker that holds a lock lets the process end'() {
    const [lock, { worker, run }] = [new SharedLock(), start()];
    if (process.argv[3] === 'watch') lock.watch(worker);
    await run('call', lock.handle, 'lockSync');
    await run('makeAndHold');
    worker.unref();
    return lock.isLocked;
  },
};

if (isMainThread) {
  console.log(await cases[process.argv[2]]());
} else {
  parentPort.on('message', async ([job, args]) => parentPort.postMessage(await jobs[job](...args)));
}
