// Starts the host, terminates it when asked, and tells the caller how it ended. See protocol.ts.

import { parentPort, workerData } from 'node:worker_threads';
import { announce, IS_SUPERVISED, type News, type SupervisorData } from './protocol.js';
import { startWorker } from './start-worker.js';
import { pack, type Packed } from './thrown.js';

const { hostUrl, host, resourceLimits, news } = workerData as SupervisorData;

// A caller that is not blocked looks when this thread exits, which it does once the host has.
function tell(report: News): void {
  news.postMessage(report);
  announce(host.shared);
}

Atomics.store(host.shared, IS_SUPERVISED, 1);
try {
  const transferList = [host.requests, host.cancellations, host.news];
  let failure: Packed | undefined;
  // An error is told with the exit, so that a caller who hears of it can already reclaim the thread.
  const worker = startWorker(hostUrl, { workerData: host, transferList, resourceLimits })
    .on('error', (error) => (failure ??= pack(error)))
    .on('exit', (code) => {
      tell(['exit', code, failure]);
      parentPort!.off('message', terminate);
    });
  const terminate = (): void => void worker.terminate();
  parentPort!.on('message', terminate);
} catch (error) {
  tell(['failure', pack(error)]);
}
