// The tasks of pool-checks.mjs. Each adds one to `data[0]` under the lock.
import { threadId } from 'node:worker_threads';
import { SharedLock } from 'asyncex/threads';

export default function task({ handle, data, job }) {
  const lock = SharedLock.from(handle);
  const guard = lock.lockSync();
  const count = data[0];
  Atomics.wait(data, 2, 0, 0.05);
  data[0] = count + 1;
  if (job === 'hang') {
    Atomics.store(data, 1, 1);
    Atomics.notify(data, 1);
    Atomics.wait(data, 2, 0);
  }
  guard.release();
  if (job === 'close') lock.close();
  return threadId;
}
