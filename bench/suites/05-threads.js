import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { heapUsed } from './helpers/heap.js';
import { ITEM_BYTES, locks, pipes } from './threads/parties.js';

const LOCKS = 20_000;
const ITEMS = 50_000;
const TASKS = 100_000;
const IDLE_WAITS = 10_000;
const webLocks = 'navigator.locks';

/** A worker that does its part of `job` each time `run` is called. */
async function startWorker(job, name, shared, transferList = []) {
  const file = new URL('threads/worker.js', import.meta.url);
  const worker = new Worker(file, { workerData: { job, name, shared }, transferList });
  await once(worker, 'message');
  return {
    run(count) {
      worker.postMessage(count);
      return once(worker, 'message');
    },
    close: () => worker.terminate(),
  };
}

const each = (names, make) => Object.fromEntries(names.map((name) => [name, () => make(name)]));

async function uncontended(name, count) {
  const repeat = await locks[name].open(await locks[name].create());
  return { run: () => repeat(count, new Int32Array(1)) };
}

/** Every thread adds to one counter under the lock, so a lock that fails to exclude fails the run. */
async function contended(name, threads, count) {
  const counter = new Int32Array(new SharedArrayBuffer(4));
  const shared = { lock: await locks[name].create(), counter };
  const starting = Array.from({ length: threads }, () => startWorker('lock', name, shared));
  const workers = await Promise.all(starting);
  return {
    async run() {
      counter[0] = 0;
      await Promise.all(workers.map((worker) => worker.run(count / threads)));
      if (counter[0] === count) return;
      const problem = `${name}: ${counter[0]} of ${count} updates survived`;
      // Node 24's own lock lets two threads in now and then. That is no reason to lose our run.
      if (name === webLocks) console.warn(problem);
      else throw new Error(problem);
    },
    close: () => Promise.all(workers.map((worker) => worker.close())),
  };
}

async function piped(name) {
  const { ends, transfer = () => [] } = await pipes[name].create();
  const workers = await Promise.all(
    ['send', 'receive'].map((job, i) => startWorker(job, name, ends[i], transfer(ends[i]))),
  );
  return {
    async run() {
      const [, [bytes]] = await Promise.all(workers.map((worker) => worker.run(ITEMS)));
      if (bytes !== ITEMS * ITEM_BYTES) throw new Error(`${bytes} bytes arrived`);
    },
    close: () => Promise.all(workers.map((worker) => worker.close())),
  };
}

/** The percentage of a core that this process uses, once it has settled down. */
async function idleShare() {
  await sleep(500);
  const [start, before] = [performance.now(), process.cpuUsage()];
  await sleep(2000);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 10 / (performance.now() - start);
}

async function behindSleeper(name) {
  const { SharedLock } = await import('@asyncex/threads');
  const lock = new SharedLock();
  const worker = await startWorker('lock', name, { lock: lock.handle, counter: [0] });
  return {
    async measure() {
      const guard = lock.lockSync();
      const done = worker.run(1);
      const share = await idleShare();
      guard.release();
      await done;
      return share;
    },
    close: worker.close,
  };
}

/** Each starts an async wait that cannot be granted, on a primitive of its own. */
const idleWaits = {
  SharedLock(lock) {
    lock.lockSync();
    return lock.lock();
  },
  SharedManualResetEvent: (event) => event.wait(),
};

async function manyIdle(name) {
  const Class = (await import('@asyncex/threads'))[name];
  return {
    async measure() {
      const primitives = Array.from({ length: IDLE_WAITS }, () => new Class());
      const waits = Promise.allSettled(primitives.map(idleWaits[name]));
      // The collection that follows so much allocation is no part of waiting.
      await sleep(100);
      globalThis.gc();
      const share = await idleShare();
      const cancelled = primitives.reduce((count, each) => count + each.cancelWaiters(), 0);
      if (cancelled !== IDLE_WAITS) throw new Error(`${cancelled} waits were pending`);
      await waits;
      return share;
    },
  };
}

/** Piscina as it comes: its worker blocks between tasks, so its microtask queue never drains. */
async function poolHeap(name) {
  const { Piscina } = await import('piscina');
  const Class = (await import('@asyncex/threads'))[name];
  const filename = new URL('threads/pool-task.js', import.meta.url).href;
  const pool = new Piscina({ filename, minThreads: 1, maxThreads: 1 });
  async function heapAfter(count) {
    const { handle } = new Class();
    for (let done = 0; done < count; done += 1000) {
      await Promise.all(Array.from({ length: 1000 }, () => pool.run(handle)));
    }
    return pool.run(undefined, { name: 'heapUsed' });
  }
  return {
    async measure() {
      const before = await heapAfter(TASKS / 10);
      return ((await heapAfter(TASKS)) - before) / TASKS;
    },
    close: () => pool.destroy(),
  };
}

/** What a watcher does with the lock that it made for a task. A worker reports one that is closed. */
const lockFates = {
  'dropped by the watcher'() {},
  'closed by the watcher': (lock) => lock.close(),
};

/** The heap of a thread that watches one long-lived Piscina worker, and sends it a new lock each time. */
async function watcherHeap(name) {
  const { Piscina } = await import('piscina');
  const { SharedLock } = await import('@asyncex/threads');
  const filename = new URL('threads/pool-task.js', import.meta.url).href;
  const pool = new Piscina({ filename, minThreads: 1, maxThreads: 1 });
  function runTask() {
    const lock = new SharedLock();
    lockFates[name](lock);
    return pool.run(lock.handle);
  }
  async function heapAfter(count) {
    for (let done = 0; done < count; done += 1000) {
      await Promise.all(Array.from({ length: 1000 }, runTask));
    }
    // Finalizers, and the watcher's look at what is still open, need the event loop to turn.
    for (let i = 0; i < 3; i++) {
      globalThis.gc();
      await sleep(300);
    }
    return heapUsed();
  }
  return {
    async measure() {
      const before = await heapAfter(TASKS / 10);
      return ((await heapAfter(TASKS)) - before) / TASKS;
    },
    close: () => pool.destroy(),
  };
}

const makers = {
  'new SharedLock, close':
    ({ SharedLock }) =>
    () =>
      new SharedLock().close(),
  'SharedLock.from, close'({ SharedLock }) {
    const { handle } = new SharedLock();
    return () => SharedLock.from(handle).close();
  },
  'its SharedArrayBuffer alone'({ SharedLock }) {
    const { byteLength } = new SharedLock().handle.buffer;
    return () => new Int32Array(new SharedArrayBuffer(byteLength));
  },
};

async function making(name, count) {
  const make = makers[name](await import('@asyncex/threads'));
  return {
    run() {
      for (let i = 0; i < count; i++) make();
    },
  };
}

export default [
  {
    id: 'threads-lock-sync',
    title: 'Across threads: blocking lock and release, uncontended',
    operations: 10 * LOCKS,
    contestants: each(['lockSync', 'bare Atomics'], (name) => uncontended(name, 10 * LOCKS)),
    rounds: 3,
  },
  {
    id: 'threads-lock-async',
    title: 'Across threads: async lock and release, uncontended (Node 24)',
    node: 24,
    operations: LOCKS / 4,
    contestants: each(['lock', webLocks], (name) => uncontended(name, LOCKS / 4)),
    rounds: 3,
  },
  {
    id: 'threads-lock-contended',
    title: 'Across threads: async lock, two threads contending (Node 24)',
    node: 24,
    operations: LOCKS / 2,
    contestants: each(['lock', webLocks], (name) => contended(name, 2, LOCKS / 2)),
    rounds: 3,
  },
  {
    id: 'threads-lock-crowded',
    title: 'Across threads: eight threads contending',
    operations: 20 * LOCKS,
    contestants: each(['lockSync', 'lock'], (name) => contended(name, 8, 20 * LOCKS)),
    rounds: 2,
    compared: ['lockSync', 'lock'],
  },
  {
    id: 'threads-queue',
    title: 'Across threads: 64-byte items from one thread to another',
    operations: ITEMS,
    contestants: each(Object.keys(pipes), piped),
    rounds: 3,
    compared: [Object.keys(pipes)[0], 'enqueue, dequeue'],
  },
  {
    id: 'threads-idle',
    title: 'Across threads: waiting behind a sleeping holder',
    unit: '% of a core',
    contestants: each(['lockSync', 'lock'], behindSleeper),
    targets: [{ atMost: 1 }, { of: 'lock', atMost: 1 }],
    rounds: 1,
    compared: [],
  },
  {
    id: 'threads-many-waits',
    title: 'Across threads: 10,000 idle async waits, each on its own primitive',
    unit: '% of a core',
    contestants: each(Object.keys(idleWaits), manyIdle),
    targets: [{ atMost: 5 }, { of: 'SharedManualResetEvent', atMost: 5 }],
    rounds: 1,
    compared: [],
  },
  {
    id: 'threads-pool-heap',
    title: 'Across threads: heap growth over 100,000 Piscina tasks that each open and close',
    unit: 'bytes a task',
    contestants: each(['SharedLock', 'SharedMonitor'], poolHeap),
    // Less than the smallest object, so that nothing is kept for a task.
    targets: [{ atMost: 8 }, { of: 'SharedMonitor', atMost: 8 }],
    rounds: 1,
    compared: [],
  },
  {
    id: 'threads-watcher-heap',
    title:
      'Across threads: a watcher’s heap growth over 100,000 Piscina tasks, each with a new lock',
    unit: 'bytes a task',
    contestants: each(Object.keys(lockFates), watcherHeap),
    targets: Object.keys(lockFates).map((of) => ({ of, atMost: 8 })),
    rounds: 1,
    compared: [],
  },
  {
    id: 'threads-make',
    title: 'Across threads: making a lock',
    operations: 2000,
    contestants: each(Object.keys(makers), (name) => making(name, 2000)),
    rounds: 2,
  },
];
