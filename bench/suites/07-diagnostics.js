import { callbackLocks, locks } from './in-thread/locks.js';
import { together } from './in-thread/tasks.js';

const work = Promise.resolve();

async function enable() {
  const { enableDiagnostics } = await import('@asyncex/diagnostics');
  return enableDiagnostics();
}

const settings = {
  off() {},
  on: enable,
  'on, then off again': async () => (await enable()).disable(),
};

/** The same lock under each setting. */
function underEachSetting(make, toRun) {
  const contestant = (prepare) => async () => {
    await prepare();
    return { run: toRun(await make()) };
  };
  return Object.fromEntries(
    Object.entries(settings).map(([name, prepare]) => [`diagnostics ${name}`, contestant(prepare)]),
  );
}

export default [
  {
    id: 'diagnostics-uncontended',
    title: 'The cost of diagnostics: `lock()` and release, uncontended',
    operations: 2000,
    contestants: underEachSetting(locks.asyncex, (task) => () => task(2000)),
  },
  {
    id: 'diagnostics-with-lock',
    title: 'The cost of diagnostics: `withLock`, 100 tasks',
    operations: 2000,
    contestants: underEachSetting(callbackLocks.asyncex, (withLock) => {
      const task = async () => {
        for (let i = 0; i < 20; i++) await withLock(() => work);
      };
      return () => together(100, task);
    }),
  },
];
