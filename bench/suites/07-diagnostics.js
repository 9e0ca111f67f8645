import { GUARD_OR_WAITER } from './helpers/allowance.js';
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

export default [
  {
    id: 'diagnostics-uncontended',
    title: 'The cost of diagnostics: `lock()` and release, uncontended',
    operations: 2000,
    contestants: underEachSetting(async () => {
      const task = await locks.asyncex();
      return { run: () => task(2000) };
    }),
    allowance: GUARD_OR_WAITER,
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
    allowance: GUARD_OR_WAITER,
    compared: SETTINGS,
  },
  {
    id: 'diagnostics-http',
    title: 'The cost of diagnostics: a request to a loopback HTTP service that takes a lock',
    operations: 500,
    contestants: underEachSetting(() => lockingService(500)),
    compared: SETTINGS,
  },
];
