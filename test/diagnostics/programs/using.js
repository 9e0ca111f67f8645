// Prints the kinds of the reports that each way of writing `using` gets. In every case some wait
// lasts, so a healthy one is a stall and never a deadlock.
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { AsyncKeyedLock, AsyncLock, AsyncMonitor, AsyncReaderWriterLock } from 'asyncex';
import { enableDiagnostics } from 'asyncex/diagnostics';

const pending = [];
const forever = () => new Promise((resolve) => pending.push(resolve));

async function holdThen(first, second) {
  using _first = await first();
  using _second = await second();
}

async function takeOver(guard) {
  using _guard = guard;
  await forever();
}

const deadlocks = {
  'two locks in opposite orders'(a, b) {
    const [lockA, lockB] = [() => a.lock(), () => b.lock()];
    holdThen(lockA, lockB);
    holdThen(lockB, lockA);
  },
  'mixed with withLock'(a, b) {
    holdThen(a.lock.bind(a), b.lock.bind(b));
    b.withLock(() => a.lock());
  },
  'a guard that had to wait'(a) {
    const first = a.tryLock();
    holdThen(a.lock.bind(a), a.lock.bind(a));
    first.release();
  },
  async 'through a helper, after a timer'(a) {
    const acquire = async () => await a.lock();
    using _guard = await acquire();
    await sleep(1);
    await acquire();
  },
  async 'the outer of two that were asked for together'(a, b) {
    const [first, second] = [a.lock(), b.lock()];
    using _first = await first;
    using _second = await second;
    await a.lock();
  },
  async 'await using'(a) {
    await using _guard = await a.lock();
    await a.lock();
  },
  async 'tryLock after an await'(a) {
    await null;
    using _guard = a.tryLock();
    await a.lock();
  },
  async lockAll() {
    const keyed = new AsyncKeyedLock();
    using _guard = await keyed.lockAll(['a', 'b']);
    await keyed.lock('a');
  },
  async 'a write under a downgraded guard'() {
    const table = new AsyncReaderWriterLock();
    using writer = await table.writerLock();
    using _reader = writer.downgrade();
    await table.writerLock();
  },
};

const healthy = {
  async 'the caller of a function that holds'(a) {
    holdThen(() => a.lock(), forever);
    await null;
    await null;
    await a.lock();
  },
  async 'the caller of a function that begins with tryLock'(a) {
    await null;
    (async () => {
      using _guard = a.tryLock();
      await forever();
    })();
    await a.lock();
  },
  async 'a loop that hands each guard to a task'(a) {
    for (;;) takeOver(await a.lock());
  },
  async 'the next listener of an event'(a) {
    const events = new EventEmitter().on('job', takeOver).on('job', () => a.lock());
    events.emit('job', await a.lock());
  },
  async 'the next call of a promise’s callbacks'(a) {
    const granted = a.lock();
    granted.then(takeOver);
    await granted.then(() => a.lock());
  },
  'the next tick of an interval'(a) {
    const timer = setInterval(async () => {
      using guard = a.tryLock();
      if (guard) await forever();
      clearInterval(timer);
      await a.lock();
    }, 1);
  },
  async 'the code after the block'(a) {
    {
      using _guard = await a.lock();
      a.withLock(forever);
    }
    await a.lock();
  },
  async 'the consumer of a generator that holds'(a) {
    async function* rows() {
      using _guard = await a.lock();
      yield;
      await forever();
    }
    const iterator = rows();
    await iterator.next();
    iterator.next();
    await a.lock();
  },
  async 'a guard that is declared twice'(a) {
    a.withLock(async (guard) => {
      await null;
      using _once = guard;
      using _twice = guard;
      await forever();
    });
    await a.lock();
  },
  async 'a hold that a condition wait has lent'(a) {
    const monitor = new AsyncMonitor();
    holdThen(monitor.enter.bind(monitor), () => Promise.all([monitor.wait(), a.lock()]));
    a.withLock(() => monitor.withLock(forever));
  },
};

async function kindsOf(start) {
  const kinds = [];
  const diagnostics = enableDiagnostics({
    stallAfter: 0,
    onReport: ({ kind }) => kinds.push(kind),
  });
  const locks = [new AsyncLock(), new AsyncLock()];
  pending.push(locks);
  start(...locks);
  while (kinds.length === 0) await sleep(1);
  diagnostics.disable();
  return [...new Set(kinds)].join();
}

async function main() {
  const results = { deadlocks: {}, healthy: {} };
  for (const [group, cases] of Object.entries({ deadlocks, healthy })) {
    for (const [name, start] of Object.entries(cases)) results[group][name] = await kindsOf(start);
  }
  console.log(JSON.stringify(results));
}

main();
