import { setImmediate } from 'node:timers/promises';
import { heapUsed } from './helpers/heap.js';
import { lockingService } from './diagnostics/service.js';
import { callbackLocks, locks } from './in-thread/locks.js';
import { together } from './in-thread/tasks.js';

const work = Promise.resolve();

async function enable(options) {
  const { enableDiagnostics } = await import('@asyncex/diagnostics');
  return enableDiagnostics(options);
}

const settings = {
  off() {},
  'without stacks': () => enable({ stacks: false }),
  on: enable,
  'on, then off again': async () => (await enable()).disable(),
};

/** The same contestant under each setting. */
function underEachSetting(make) {
  const contestant = (prepare) => async () => {
    await prepare();
    return make();
  };
  return Object.fromEntries(
    Object.entries(settings).map(([name, prepare]) => [`diagnostics ${name}`, contestant(prepare)]),
  );
}

const SETTINGS = ['diagnostics off', 'diagnostics without stacks', 'diagnostics on'];

const DROPS = 1_000_000;
const BURST = 100_000;

/** Each gives a function that starts a hold or a wait, and keeps no way to end it. */
const drops = {
  async 'pending waits'() {
    const { AsyncManualResetEvent } = await import('@asyncex/manual-reset-event');
    return () => new AsyncManualResetEvent().wait();
  },
  async 'guards, each of its own lock'() {
    const { AsyncLock } = await import('@asyncex/lock');
    return () => new AsyncLock().tryLock();
  },
  async 'read guards of one lock'() {
    const { AsyncReaderWriterLock } = await import('@asyncex/reader-writer-lock');
    const lock = new AsyncReaderWriterLock();
    return () => lock.tryReaderLock();
  },
};

/** How far the heap's peak rises over a million drops, after a first burst has filled what is bounded. */
async function heapGrowth(makeDrop) {
  await enable({ stacks: false });
  const drop = await makeDrop();
  async function peakOver(count) {
    let peak = 0;
    for (let done = 0; done < count; done += BURST) {
      for (let i = 0; i < BURST; i++) drop();
      peak = Math.max(peak, heapUsed());
      await setImmediate();
    }
    return peak;
  }
  return {
    async measure() {
      const before = await peakOver(BURST);
      return ((await peakOver(DROPS)) - before) / DROPS;
    },
  };
}

export default [
  {
    id: 'diagnostics-uncontended',
    title: 'The cost of diagnostics: `lock()` and release, uncontended',
    operations: 2000,
    contestants: underEachSetting(async () => {
      const task = await locks.asyncex();
      return { run: () => task(2000) };
    }),
    compared: SETTINGS,
  },
  {
    id: 'diagnostics-with-lock',
    title: 'The cost of diagnostics: `withLock`, 100 tasks',
    operations: 2000,
    contestants: underEachSetting(async () => {
      const withLock = await callbackLocks.asyncex();
      const task = async () => {
        for (let i = 0; i < 20; i++) await withLock(() => work);
      };
      return { run: () => together(100, task) };
    }),
    compared: SETTINGS,
  },
  {
    id: 'diagnostics-http',
    title: 'The cost of diagnostics: a request to a loopback HTTP service that takes a lock',
    operations: 500,
    contestants: underEachSetting(() => lockingService(500)),
    compared: SETTINGS,
  },
  {
    id: 'diagnostics-dropped-heap',
    title: 'Diagnostics without stacks: heap growth over a million dropped waits or guards',
    unit: 'bytes each',
    contestants: Object.fromEntries(
      Object.entries(drops).map(([name, makeDrop]) => [name, () => heapGrowth(makeDrop)]),
    ),
    // Less than the smallest object, so that nothing is kept for a drop.
    targets: Object.keys(drops).map((of) => ({ of, atMost: 8 })),
    rounds: 1,
    compared: [],
  },
];
