// Waits whose wake-up never comes, among more of them than one heartbeat looks at.
import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { SharedManualResetEvent } from '@asyncex/threads';

const HEARTBEAT_MS = 100;

if (isMainThread) {
  // The heartbeat sleeps in `Atomics.waitAsync`. Here it beats when it is told to.
  let beat;
  const { waitAsync } = Atomics;
  Atomics.waitAsync = (...args) =>
    args[3] === HEARTBEAT_MS
      ? { async: true, value: new Promise((resolve) => (beat = resolve)) }
      : waitAsync(...args);

  const events = Array.from({ length: 1500 }, () => new SharedManualResetEvent());
  for (const event of events) event.wait().catch(() => {});
  const last = events.slice(-2);
  await once(
    new Worker(new URL(import.meta.url), { workerData: last.map((it) => it.handle) }),
    'exit',
  );
  for (const leaver of events.slice(0, 3)) {
    beat();
    await new Promise(setImmediate);
    leaver.close();
  }
  console.log(`${last.filter((event) => event.waiterCount > 0).length} left`);
  for (const event of events) event.close();
} else {
  // As if this thread had stopped between each change and its wake-up.
  Atomics.notify = () => 0;
  for (const handle of workerData) SharedManualResetEvent.from(handle).set();
}
