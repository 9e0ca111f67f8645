// Long holds and odd shapes of `using`, none of them a problem.
import { setTimeout as sleep } from 'node:timers/promises';
import { AsyncLock, AsyncMonitor, AsyncReaderWriterLock, AsyncSemaphore } from 'asyncex';

const [lock, pool, table] = [new AsyncLock(), new AsyncSemaphore(2), new AsyncReaderWriterLock()];
const monitor = new AsyncMonitor();

async function hold(granted, fn) {
  using guard = await granted;
  return await fn(guard);
}

const sleeper = hold(monitor.enter(), () => monitor.wait());

let notAwaited;
await hold(lock.lock(), () => void (notAwaited = hold(lock.lock(), () => {})));
await notAwaited;
await hold(pool.lock(), () => hold(pool.lock(), () => {}));
await hold(table.upgradeableReaderLock(), (reader) => hold(reader.upgrade(), () => {}));
await Promise.all(
  Array.from({ length: 20 }, () => hold(pool.lock(), () => hold(lock.lock(), () => {}))),
);
await hold(lock.lock(), () => lock.lock({ timeout: 0 }).catch(() => {}));
await hold(lock.lock(), async () => {
  await sleep(100);
  globalThis.gc();
  await sleep(20);
});

monitor.pulse();
await sleeper;
console.log('done');
