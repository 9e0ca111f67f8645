import { enableDiagnostics } from '@asyncex/diagnostics';
import { AsyncLock } from '@asyncex/lock';
import { untilReported } from './support.js';

const handlers = {
  throws() {
    throw new Error('the handler broke');
  },
  rejects: async () => handlers.throws(),
};
enableDiagnostics({ stallAfter: 10, onReport: handlers[process.argv[2]] });

const lock = new AsyncLock();
const guard = lock.tryLock();
const waits = [1, 2].map((value) => lock.withLock(() => value));
await untilReported();
guard.release();
console.log(await Promise.all(waits), lock.isLocked);
