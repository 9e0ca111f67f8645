// Two threads are explored exhaustively. Three or more, a reclaimer counted, have bounded pre-emptions.
import type { Scenario } from './explore.js';

const preemptions = Number(process.env.MODEL_PREEMPTIONS ?? 1);
const small = { maxThreads: 4 };
const soon = { timeout: 0.5 };

// The indexes of notes.
const [INSIDE, PASSED, READY] = [0, 1, 2];

/** Whether `wait` got through before its timeout. */
async function passes(wait) {
  try {
    await wait();
    return true;
  } catch (error) {
    if (error?.code !== 'ERR_ASYNCEX_TIMEOUT') throw error;
    return false;
  }
}

function exclusively({ count, note, assert }, guard) {
  assert(count(INSIDE) === 0, 'Two threads hold the lock');
  note(INSIDE, -1);
  guard.release();
}

const lock = ({ SharedLock }) => ({ lock: new SharedLock(small) });
const semaphore =
  (count, options?) =>
  ({ SharedSemaphore }) => ({ semaphore: new SharedSemaphore(count, { ...small, ...options }) });
const autoEvent = ({ SharedAutoResetEvent }) => ({ event: new SharedAutoResetEvent(false, small) });
const readerWriterLock = ({ SharedReaderWriterLock: Lock }) => ({ lock: new Lock(small) });
const monitor = ({ SharedMonitor }) => ({ monitor: new SharedMonitor(small) });

const lockSync = (scope) => exclusively(scope, scope.lock.lockSync());
const lockAsync = async (scope) => exclusively(scope, await scope.lock.lock());
const lockSyncOrLeave = (scope) => passes(() => exclusively(scope, scope.lock.lockSync(soon)));
const lockOrLeave = (scope) => passes(async () => exclusively(scope, await scope.lock.lock(soon)));
const holder = {
  prepare: (scope) => void (scope.guard = scope.lock.lockSync()),
  run: (scope) => exclusively(scope, scope.guard),
};
const isFree = ({ lock, assert }) => assert(lock.tryLock(), 'The lock was left unavailable');

const twoOnALock = (...threads): Scenario => ({ setup: lock, threads, finally: isFree });
const threeOnALock = (...threads): Scenario => ({ ...twoOnALock(...threads), preemptions });

/** Two words, so that a torn copy shows. */
const item = (value) => new Uint8Array(8).fill(value);
const queue =
  (maxCount, ...values) =>
  ({ SharedProducerConsumerQueue: Queue }) => ({
    queue: new Queue({ ...small, maxCount, maxItemBytes: 8, items: values.map(item) }),
  });

/** Notes an item's arrival at the index of its value. */
function receive({ count, assert }, bytes) {
  assert(bytes[0] > 0 && bytes[0] === bytes[7], 'An item was torn');
  assert(count(bytes[0]) === 0, 'An item arrived twice');
  return bytes[0];
}
const tryReceive = (scope, taken = scope.queue.tryDequeue()) =>
  taken && receive(scope, taken.value);
const drained =
  (...values) =>
  (scope) => {
    while (tryReceive(scope));
    scope.assert(values.every(scope.read), 'An item was lost');
  };

const waitForEvent =
  (method) =>
  async ({ event, note }) =>
    (await passes(() => event[method](soon))) && note(PASSED);
const isSetOnce = ({ event, read, assert }) =>
  assert(read(PASSED) + Number(event.isSet) === 1, 'A set was lost or doubled');

const waitUntilReady = ({ monitor, read }) =>
  monitor.withLockSync(() => monitor.waitUntilSync(() => read(READY)));
const makeReady = ({ monitor, note }) => {
  monitor.withLockSync(() => note(READY));
  monitor.pulse();
};

const inMonitorWait = (options, run) => ({
  prepare(scope) {
    scope.guard = scope.monitor.enterSync();
    scope.wait = scope.monitor.wait(options);
  },
  run: async (scope) => [await run(scope), scope.guard.release()],
});

const exitsHolding = {
  prepare: ({ lock }) => void lock.lockSync(),
  run: ({ exit }) => exit(),
};
const isTold = ({ assert }, guard) => [assert(guard.wasAbandoned, 'Not told'), guard.release()];

/** Completes the queue with an error that is `letter` throughout, and reads the one that counted. */
const failQueue =
  (letter) =>
  ({ queue, assert }) => {
    queue.completeAdding({ name: letter, message: letter });
    try {
      queue.dequeueSync();
    } catch ({ name, message }) {
      assert(name === message && name.length === 1, 'The error arrived in part');
    }
  };

function nearWrapping(product, Atomics) {
  const made = lock(product);
  const { words, lines } = made.lock.memory;
  const firstFutex = lines[0].futexIndexOf(0);
  // The line's header is the next ticket, then the two hints, which must be even to be lowered.
  [2 ** 31 - 1, -2, 2 ** 31 - 2].forEach((word, i) =>
    Atomics.store(words, firstFutex - 18 + i, word),
  );
  for (let seat = 0; seat < 6; seat++)
    Atomics.store(words, lines[0].futexIndexOf(seat), 2 ** 31 - 1);
  return made;
}

export const scenarios: Record<string, Scenario> = {
  // Exclusion, and no lost wake-up.
  'lock: blocking against blocking': twoOnALock(lockSync, lockSync),
  'lock: async against blocking': twoOnALock(lockAsync, lockSync),
  'lock: async against async': twoOnALock(lockAsync, lockAsync),
  'lock: two tasks on one thread': twoOnALock(holder, (scope) =>
    Promise.all([lockAsync(scope), lockAsync(scope)]),
  ),
  'lock: blocking calls behind their own async wait': twoOnALock(holder, async (scope) => {
    const pending = lockAsync(scope);
    if (scope.lock.waiterCount > 0) [lockSync, lockSync].forEach((each) => each(scope));
    await pending;
  }),
  'lock: three threads, two of them async': threeOnALock(holder, lockAsync, lockAsync),
  'lock: three threads, with counters that wrap around': {
    ...threeOnALock(holder, lockSync, lockSync),
    setup: nearWrapping,
  },
  'semaphore: weighted guards': {
    setup: semaphore(3),
    threads: [1, 3].map(
      (count) => (scope) => exclusively(scope, scope.semaphore.lockSync({ count })),
    ),
    finally: ({ semaphore, assert }) => assert(semaphore.currentCount === 3, 'The count is wrong'),
  },
  'semaphore: one release for two waiters': {
    setup: semaphore(0),
    threads: [
      ({ semaphore }) => semaphore.release(2),
      ({ semaphore }) => semaphore.waitSync(),
      ({ semaphore }) => semaphore.waitSync(),
    ],
    preemptions,
  },
  'semaphore: maxCount counts the permits under guards': {
    setup: semaphore(1, { maxCount: 1 }),
    threads: [
      ({ semaphore }) => semaphore.lockSync().release(),
      ({ semaphore, note }) => {
        try {
          semaphore.release();
        } catch (error) {
          if (!(error instanceof RangeError)) throw error;
          note(PASSED);
        }
      },
    ],
    finally: ({ read, assert }) => assert(read(PASSED), 'It went past maxCount'),
  },
  'reader-writer lock: a reader against a writer': {
    setup: readerWriterLock,
    threads: [
      ({ lock, read, assert }) =>
        lock.withReaderLockSync(() => assert(!read(INSIDE), 'A reader saw a writer')),
      {
        prepare: (scope) => [(scope.guard = scope.lock.writerLockSync()), scope.note(INSIDE)],
        run: ({ guard, note }) => [note(INSIDE, -1), guard.downgrade()],
      },
    ],
  },
  'reader-writer lock: no writer gets into a downgrade': {
    setup: readerWriterLock,
    threads: [
      ({ lock, note }) => lock.tryWriterLock()?.downgrade() && note(PASSED),
      ({ lock, note }) => lock.tryWriterLock() && note(PASSED),
    ],
    finally: ({ read, assert }) => assert(read(PASSED) === 1, 'Exactly one must get the lock'),
  },
  'manual-reset event: set and reset at once': {
    setup: ({ SharedManualResetEvent }) => ({ event: new SharedManualResetEvent(false, small) }),
    threads: [
      { prepare: (scope) => void (scope.wait = scope.event.wait()), run: ({ wait }) => wait },
      ({ event }) => [event.set(), event.reset()],
    ],
  },
  'manual-reset event: two async waits on one thread': {
    setup: ({ SharedManualResetEvent }) => ({ event: new SharedManualResetEvent(false, small) }),
    threads: [({ event }) => Promise.all([event.wait(), event.wait()]), ({ event }) => event.set()],
  },
  'countdown: two signals': {
    setup: ({ SharedCountdownEvent }) => ({ event: new SharedCountdownEvent(2, small) }),
    threads: [
      ({ event }) => [event.signal(), event.waitSync()],
      ({ event }) => Promise.all([event.wait(), event.signal()]),
    ],
  },
  'auto-reset event: a set against a wait': {
    setup: autoEvent,
    threads: [({ event }) => event.waitSync(), ({ event }) => event.set()],
    finally: ({ event, assert }) => assert(!event.isSet, 'A set was doubled'),
  },
  'auto-reset event: a blocking call behind its own async wait': {
    setup: autoEvent,
    threads: [
      async ({ event }) => {
        const pending = event.wait();
        event.waitSync();
        event.set();
        await pending;
      },
      ({ event, untilAsleep }) => [untilAsleep(), event.set()],
    ],
  },
  'monitor: blocking wait for a pulse': { setup: monitor, threads: [waitUntilReady, makeReady] },
  'monitor: async wait for a pulse': {
    setup: monitor,
    threads: [
      ({ monitor, read }) => monitor.withLock(() => monitor.waitUntil(() => read(READY))),
      makeReady,
    ],
  },
  'queue: a producer that waits for room': {
    setup: queue(1, 1),
    threads: [({ queue }) => queue.enqueueSync(item(2)), tryReceive],
    finally: drained(1, 2),
  },
  'queue: a consumer that waits for an item, then for the end': {
    setup: queue(1),
    threads: [
      ({ queue }) => [queue.tryEnqueue(item(1)), queue.completeAdding()],
      (scope) => Array.from(scope.queue.consumeSync(), (bytes) => receive(scope, bytes)),
    ],
    finally: ({ read, assert }) => assert(read(1), 'The end came before an item'),
  },
  'queue: two threads that both produce and consume': {
    setup: queue(1, 1),
    threads: [
      (scope) => [tryReceive(scope), scope.queue.tryEnqueue(item(2)) || scope.note(2)],
      (scope) => [tryReceive(scope), scope.queue.tryEnqueue(item(3)) || scope.note(3)],
    ],
    finally: drained(1, 2, 3),
  },
  'queue: a slow consumer whose buffer is used again': {
    setup: queue(1, 1),
    threads: [
      tryReceive,
      (scope) => {
        for (const value of [2, 3]) {
          tryReceive(scope);
          scope.queue.enqueueSync(item(value));
        }
      },
    ],
    finally: drained(1, 2, 3),
  },
  'queue: an enqueue against completion': {
    setup: queue(2),
    threads: [
      ({ queue, note }) => queue.tryEnqueue(item(1)) || note(1),
      (scope) => [scope.queue.completeAdding(), tryReceive(scope)],
    ],
    finally: ({ read, assert }) => assert(read(1) === 1, 'An item came after the end'),
  },
  'queue: two threads fail it at once': { setup: queue(1), threads: ['a', 'b'].map(failQueue) },
  'slots: two threads open and close': {
    setup: lock,
    threads: Array(2).fill((scope) => {
      scope.lock.close();
      const guard = scope.product.SharedLock.from(scope.handles.lock).lockSync();
      exclusively(scope, guard);
    }),
  },

  // A thread closes a primitive, or ends by itself.
  'close: with a wait pending, against a set': {
    setup: autoEvent,
    threads: [
      {
        prepare: ({ event, note }) =>
          void event
            .wait()
            .then(() => note(PASSED))
            .catch(() => {}),
        run: ({ event }) => event.close(),
      },
      ({ event }) => event.set(),
    ],
    finally: isSetOnce,
  },
  'close: first in line, against a release': threeOnALock(
    holder,
    async (scope) => {
      const wait = lockAsync(scope);
      if (scope.lock.waiterCount === 0) return wait;
      const ended = wait.catch(() => {});
      scope.lock.close();
      await ended;
    },
    lockSync,
  ),
  'exit: with the lock, against a blocking wait': twoOnALock(exitsHolding, (scope) =>
    isTold(scope, scope.lock.lockSync()),
  ),
  'exit: with the lock, against an async wait': twoOnALock(exitsHolding, async (scope) =>
    isTold(scope, await scope.lock.lock()),
  ),
  'exit: while its slot is taken again': twoOnALock(exitsHolding, (scope) => {
    scope.lock.close();
    isTold(scope, scope.product.SharedLock.from(scope.handles.lock).lockSync());
  }),
  'exit: with permits, against a wait for them all': {
    setup: semaphore(3),
    threads: [
      {
        prepare: ({ semaphore }) => void semaphore.lockSync({ count: 2 }),
        run: ({ exit }) => exit(),
      },
      (scope) => isTold(scope, scope.semaphore.lockSync({ count: 3 })),
    ],
    finally: ({ semaphore, assert }) => assert(semaphore.currentCount === 3, 'The count is wrong'),
  },
  'exit: with a wait pending, against a set': {
    setup: autoEvent,
    threads: [
      { prepare: ({ event }) => void event.wait().catch(() => {}), run: ({ exit }) => exit() },
      ({ event }) => event.set(),
    ],
    finally: isSetOnce,
  },

  // Cancel against grant.
  'lock: a blocking timeout against a release': twoOnALock(holder, lockSyncOrLeave),
  'lock: an async timeout against a release': twoOnALock(holder, lockOrLeave),
  'lock: a blocking waiter leaves ahead of another': threeOnALock(
    holder,
    lockSyncOrLeave,
    lockSync,
  ),
  'lock: an async waiter leaves ahead of another': threeOnALock(holder, lockOrLeave, lockSync),
  'auto-reset event: a blocking timeout against a set': {
    setup: autoEvent,
    threads: [waitForEvent('waitSync'), ({ event }) => event.set()],
    finally: isSetOnce,
  },
  'auto-reset event: an async timeout against a set': {
    setup: autoEvent,
    threads: [waitForEvent('wait'), ({ event }) => event.set()],
    finally: isSetOnce,
  },
  'monitor: a pulse against a timeout, with another waiter': {
    setup: monitor,
    threads: [
      inMonitorWait(
        soon,
        async ({ monitor, wait }) => (await passes(() => wait)) && monitor.pulse(),
      ),
      inMonitorWait({}, ({ wait }) => wait),
      ({ monitor }) => monitor.pulse(),
    ],
    preemptions: preemptions + 1,
  },
  'queue: a timeout against an item': {
    setup: queue(1),
    threads: [
      (scope) => passes(async () => receive(scope, await scope.queue.dequeue(soon))),
      ({ queue }) => queue.enqueueSync(item(1)),
    ],
    finally: drained(1),
  },

  // Lock-freedom: thread 1 is frozen at each of its steps, and the others must finish.
  'frozen: in a wake, while another waits and cancels': {
    setup: semaphore(0),
    threads: [
      ({ semaphore }) => semaphore.release(),
      ({ semaphore }) => passes(() => semaphore.waitSync(soon)),
    ],
    stop: 'freeze',
  },
  'frozen: in a wait or cancel, while another waits, cancels and wakes': {
    setup: semaphore(0),
    threads: [
      ({ semaphore }) => passes(() => semaphore.waitSync(soon)),
      ({ semaphore, note }) => {
        // Cancelled before any timer can fire, which keeps the scenario small.
        const wait = semaphore.wait().catch(() => {});
        note(READY);
        semaphore.cancelWaiters();
        semaphore.release();
        return wait;
      },
    ],
    stop: 'freeze',
  },
  'frozen: in a wake, which another waker makes good': {
    setup: semaphore(0),
    threads: [
      ({ semaphore }) => semaphore.release(),
      ({ semaphore }) => semaphore.release(),
      ({ semaphore }) => semaphore.waitSync(),
    ],
    stop: 'freeze',
    preemptions,
  },
  'frozen: first in line, and passed after its lease': {
    setup: semaphore(0),
    threads: [
      ({ semaphore }) => semaphore.waitSync(),
      ({ semaphore }) => [semaphore.release(2), semaphore.waitSync()],
    ],
    stop: 'freeze',
    hasHeartbeat: true,
  },
  'frozen: before a wake, which the heartbeat makes good': {
    setup: ({ SharedManualResetEvent }) => ({ event: new SharedManualResetEvent(false, small) }),
    threads: [
      ({ event }) => event.set(),
      {
        prepare: (scope) => void (scope.wait = scope.event.wait().catch(() => {})),
        run({ event, wait, untilStopped }) {
          untilStopped();
          if (!event.isSet) event.cancelWaiters();
          return wait;
        },
      },
    ],
    stop: 'freeze',
    hasHeartbeat: true,
  },
  'frozen: in completing a queue with an error': {
    setup: queue(1),
    threads: ['a', 'b'].map(failQueue),
    stop: 'freeze',
  },
  'frozen: in taking or returning permits': {
    setup: semaphore(2),
    threads: Array(2).fill(({ semaphore }) => semaphore.tryLock().release()),
    stop: 'freeze',
  },
  'frozen: in a set': {
    setup: autoEvent,
    threads: [({ event }) => event.set(), ({ event }) => Promise.all([event.wait(), event.set()])],
    stop: 'freeze',
  },
  'frozen: in an enqueue or a dequeue': {
    setup: queue(2),
    threads: [
      (scope) => [scope.queue.tryEnqueue(item(1)), tryReceive(scope)],
      (scope) => [
        scope.queue.enqueueSync(item(2)),
        tryReceive(scope),
        scope.queue.completeAdding(),
      ],
    ],
    stop: 'freeze',
  },

  // Thread 1 is killed at each of its steps, and another thread reclaims it.
  'killed: on a lock': {
    setup: lock,
    threads: [
      ({ lock, note }) => lock.withLockSync(() => [note(INSIDE), note(INSIDE, -1)]),
      ({ lock, read, assert }) =>
        lock.withLockSync((guard) => assert(guard.wasAbandoned || !read(INSIDE), 'Not told')),
    ],
    stop: 'kill',
    preemptions,
    finally: isFree,
  },
  'killed: in its own exit': {
    ...twoOnALock(exitsHolding, (scope) => isTold(scope, scope.lock.lockSync())),
    stop: 'kill',
    preemptions,
  },
  'killed: on a semaphore': {
    setup: semaphore(3),
    threads: [2, 1].map(
      (count) =>
        ({ semaphore }) =>
          semaphore.lockSync({ count }).release(),
    ),
    stop: 'kill',
    preemptions,
    finally: ({ semaphore, assert }) => assert(semaphore.currentCount === 3, 'The count is wrong'),
  },
  'killed: on a semaphore, while another takes a permit for good': {
    setup: semaphore(2),
    threads: [
      ({ semaphore }) => semaphore.tryLock().release(),
      ({ semaphore }) => semaphore.tryWait(),
    ],
    stop: 'kill',
    preemptions: preemptions + 1,
    finally: ({ semaphore, assert }) => assert(semaphore.currentCount === 1, 'The count is wrong'),
  },
  'killed: with two reclaimers, and its slot taken again': {
    setup: lock,
    threads: [
      { prepare: ({ lock }) => void lock.lockSync(), run: ({ note }) => note(READY) },
      ({ lock, product, handles, untilStopped, assert }) => {
        if (!untilStopped()) return;
        lock.reclaim(1);
        lock.close();
        const reopened = product.SharedLock.from(handles.lock);
        reopened.withLockSync((guard) => {
          void guard.wasAbandoned;
          assert(reopened.isLocked, 'A live holder was reclaimed');
        });
      },
    ],
    stop: 'kill',
    preemptions: preemptions + 1,
  },
  'killed: in an enqueue, and its slot taken again': {
    setup: queue(2),
    threads: [
      ({ queue }) => queue.tryEnqueue(item(1)),
      (scope) => {
        for (const value of [2, 3]) {
          scope.queue.tryEnqueue(item(value));
          tryReceive(scope);
        }
      },
    ],
    stop: 'kill',
    preemptions,
    finally(scope) {
      drained(2, 3)(scope);
      // The ring's layout: a record of four words for each slot, from word 32, and then the cells.
      const words = new Int32Array(scope.handles.queue.buffer);
      const places = [32, 36, 40, 44, 48, 49];
      const buffers = new Set(places.map((index) => scope.Atomics.load(words, index) & 7));
      scope.assert(buffers.size === places.length, 'A buffer is in two places');
    },
  },
};
