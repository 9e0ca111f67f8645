// In a small heap, opens and closes primitives without ever letting the microtask queue drain.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import * as threads from '@asyncex/threads';

const ROUNDS = 10_000;

if (isMainThread) {
  const resourceLimits = { maxOldGenerationSizeMb: 12 };
  const [rounds] = await once(new Worker(new URL(import.meta.url), { resourceLimits }), 'message');
  console.log(rounds);
} else {
  const shared = [
    new threads.SharedMonitor(),
    new threads.SharedProducerConsumerQueue({ maxCount: 1 }),
  ];
  const kept = new threads.SharedProducerConsumerQueue({ maxCount: 1 });
  let round = 0;
  for (; round < ROUNDS; round++) {
    new threads.SharedManualResetEvent(false, { maxThreads: 1 }).close();
    threads.SharedProducerConsumerQueue.from(kept.handle);
    for (const { handle } of shared) {
      const opened = threads[handle.kind].from(handle);
      await undefined;
      opened.close();
    }
  }
  parentPort.postMessage(round);
}
