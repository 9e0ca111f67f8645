import { AsyncLock } from '@asyncex/lock';
import { untilReported } from './support.js';

const lock = new AsyncLock({ name: 'slow' });
const guard = await lock.lock(); // holder
const waits = Array.from({ length: 20 }, (_, i) => lock.withLock(() => i)); // waiter
await untilReported();
guard.release();
console.log((await Promise.all(waits)).length);
