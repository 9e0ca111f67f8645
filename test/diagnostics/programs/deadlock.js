import { AsyncLock } from '@asyncex/lock';
import { collectGarbage, untilReported } from './support.js';

// Nothing else refers to these locks, so the whole deadlock is garbage.
function start() {
  const named = new AsyncLock({ name: 'named' });
  const unnamed = new AsyncLock(); // made
  named.withLock(() => unnamed.lock()); // first
  unnamed.withLock(() => named.lock()); // second
}

start();
await Promise.all([untilReported(), collectGarbage()]);
