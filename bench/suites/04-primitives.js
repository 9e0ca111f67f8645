import { together } from './in-thread/tasks.js';

const COUNT = 10_000;

/** A contestant that calls `setUp` with a module's exports, then repeats the step that it returns. */
const repeating = (specifier, setUp) => async () => {
  const step = setUp(specifier && (await import(specifier)));
  return {
    async run() {
      for (let i = 0; i < COUNT; i++) await step();
    },
  };
};

/** A wait, and the call that ends it. */
const waitThen = (wait, end) => () => {
  const waiting = wait();
  end();
  return waiting;
};

const resettingEvent = (Event) => {
  const event = new Event();
  return waitThen(
    () => event.wait(),
    () => (event.set(), event.reset()),
  );
};

const autoEvent = ({ AsyncAutoResetEvent }) => {
  const event = new AsyncAutoResetEvent();
  return waitThen(
    () => event.wait(),
    () => event.set(),
  );
};

const countdown =
  ({ AsyncCountdownEvent }) =>
  () => {
    const event = new AsyncCountdownEvent(10);
    const waiting = event.wait();
    for (let i = 0; i < 10; i++) event.signal();
    return waiting;
  };

/** Two tasks take turns, each waiting on a condition for the other. */
const takingTurns = (specifier, setUp) => async () => {
  const { enter, leave, wait, notify } = await setUp(await import(specifier));
  let turn = 0;
  return {
    run: () =>
      together(2, async (me) => {
        const guard = await enter();
        for (let i = 0; i < COUNT / 2; i++) {
          while (turn !== me) await wait();
          turn = 1 - me;
          notify();
        }
        leave(guard);
      }),
  };
};

/** 100 tasks, of whose holds every tenth is a write. */
const readingMostly = (specifier, read, write, release) => async () => {
  const lock = new (await import(specifier)).AsyncReaderWriterLock();
  return {
    run: () =>
      together(100, async (task) => {
        for (let i = 0; i < COUNT / 100; i++) {
          (await ((task + i) % 10 ? lock[read]() : lock[write]()))[release]();
        }
      }),
  };
};

/** Queues `COUNT` waiters, then ends them all with `end`. */
const waitQueue = (end, orderName) => async () => {
  const core = await import('@asyncex/core');
  const waiters = [];
  const rule = { canGrant: () => false, grant() {}, onWait: (i, waiter) => (waiters[i] = waiter) };
  const queue = new core.WaitQueue(rule, { order: core[orderName] });
  return {
    run() {
      const waits = Array.from({ length: COUNT }, (_, i) => queue.wait(i).catch(() => {}));
      end(queue, waiters);
      return Promise.all(waits);
    },
  };
};

const wakeEach = (queue) => {
  while (queue.wake(1));
};

const cancelFromMiddle = (queue, waiters) => {
  for (let i = 0; i < COUNT / 2; i++) {
    queue.cancel(waiters[COUNT / 2 + i], 'cancelled');
    queue.cancel(waiters[COUNT / 2 - i - 1], 'cancelled');
  }
};

const workloads = {
  'wait-queue': {
    title: '`WaitQueue` with 10,000 waiters, per waiter',
    contestants: {
      'add and wake': waitQueue(wakeEach),
      'add and cancel from the middle': waitQueue(cancelFromMiddle),
      'add and wake, `byPriority`': waitQueue(wakeEach, 'byPriority'),
      'baseline: an array of resolvers': () => ({
        run() {
          const resolvers = [];
          const wait = () => new Promise((resolve) => resolvers.push(resolve)).catch(() => {});
          const waits = Array.from({ length: COUNT }, wait);
          for (const resolve of resolvers) resolve();
          return Promise.all(waits);
        },
      }),
    },
    compared: ['add and wake', 'add and cancel from the middle', 'add and wake, `byPriority`'],
  },
  'manual-reset-event': {
    title: 'Manual-reset event: wait, set and reset',
    contestants: {
      asyncex: repeating('@asyncex/manual-reset-event', (m) =>
        resettingEvent(m.AsyncManualResetEvent),
      ),
      esfx: repeating('@esfx/async-manualresetevent', (m) =>
        resettingEvent(m.AsyncManualResetEvent),
      ),
    },
  },
  'auto-reset-event': {
    title: 'Auto-reset event: wait and set',
    contestants: {
      asyncex: repeating('@asyncex/auto-reset-event', autoEvent),
      esfx: repeating('@esfx/async-autoresetevent', autoEvent),
    },
  },
  'countdown-event': {
    title: 'Countdown event: construct, wait and ten signals',
    contestants: {
      asyncex: repeating('@asyncex/countdown-event', countdown),
      esfx: repeating('@esfx/async-countdown', countdown),
    },
  },
  condition: {
    title: 'Condition variable and monitor: two tasks taking turns',
    contestants: {
      'asyncex condition variable': takingTurns('@asyncex/condition-variable', (m) => {
        const lock = new m.AsyncLock();
        const condition = new m.AsyncConditionVariable(lock);
        return {
          enter: () => lock.lock(),
          leave: (guard) => guard.release(),
          wait: () => condition.wait(),
          notify: () => condition.notify(),
        };
      }),
      'asyncex monitor': takingTurns('@asyncex/monitor', ({ AsyncMonitor }) => {
        const monitor = new AsyncMonitor();
        return {
          enter: () => monitor.enter(),
          leave: (guard) => guard.release(),
          wait: () => monitor.wait(),
          notify: () => monitor.pulse(),
        };
      }),
      'baseline: a bare promise, with no lock': takingTurns('@asyncex/core', () => {
        let wake;
        return {
          enter() {},
          leave() {},
          wait: () => new Promise((resolve) => (wake = resolve)),
          notify: () => wake?.(),
        };
      }),
    },
    compared: ['asyncex condition variable', 'asyncex monitor'],
  },
  'reader-writer-lock': {
    title: 'Reader-writer lock: 100 tasks, one hold in ten a write',
    contestants: {
      asyncex: readingMostly('@asyncex/reader-writer-lock', 'readerLock', 'writerLock', 'release'),
      esfx: readingMostly('@esfx/async-readerwriterlock', 'read', 'write', 'unlock'),
    },
  },
  lazy: {
    title: 'Lazy: awaiting a value that is already made',
    contestants: {
      asyncex: repeating('@asyncex/lazy', ({ AsyncLazy }) => {
        const lazy = new AsyncLazy(async () => 1);
        return () => lazy.get();
      }),
      esfx: repeating('@esfx/async-lazy', ({ AsyncLazy }) => {
        const lazy = new AsyncLazy(async () => 1);
        return () => lazy.value;
      }),
    },
  },
};

export default Object.entries(workloads).map(([id, workload]) => ({
  id,
  operations: COUNT,
  rounds: 3,
  ...workload,
}));
