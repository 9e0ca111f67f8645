import { AsyncLock } from '@asyncex/lock';

const lock = new AsyncLock({ name: 'cache' });
lock.withLock(() => lock.lock()); // again
