// Starts the host and tells the caller how it ended. See protocol.ts.

import { workerData } from 'node:worker_threads';
import { announce, IS_SUPERVISED, type News, type SupervisorData } from './protocol.js';
import { startWorker } from './start-worker.js';
import { pack } from './thrown.js';

const { hostUrl, host, resourceLimits, news } = workerData as SupervisorData;

// A caller that is not blocked looks when this thread exits, which it does once the host has.
function tell(report: News): void {
  news.postMessage(report);
  announce(host.shared);
}

Atomics.store(host.shared, IS_SUPERVISED, 1);
try {
  const transferList = [host.requests, host.news];
  startWorker(hostUrl, { workerData: host, transferList, resourceLimits })
    .on('error', (error) => tell(['failure', pack(error)]))
    .on('exit', (code) => tell(['exit', code]));
} catch (error) {
  tell(['failure', pack(error)]);
}
