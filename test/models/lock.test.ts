import { AsyncLock } from '@asyncex/lock';
import { checkModel, release, waitUntilIdle } from './harness/check.js';
import { LockModel } from './lock-model.js';

checkModel('AsyncLock', {
  product: (options) => new AsyncLock(options),
  model: (settings) => new LockModel(settings),
  observe: (lock) => lock.isLocked,
  actions: {
    waitUntilIdle,
    lock: { weight: 8, run: (lock, pick) => lock.lock(pick.options()) },
    tryLock: (lock) => lock.tryLock(),
    withLock: {
      lane: 'withLock',
      run: (lock, pick) => lock.withLock(() => lock.isLocked, pick.options()),
    },
    release,
  },
});
