// The supervisor thread: it starts the host, terminates the host when asked, and tells the caller
// how the host ended. See protocol.ts.

import { MessageChannel, parentPort, workerData } from 'node:worker_threads';
import { ParcelStore } from './parcel-store.js';
import {
  announce,
  IS_SUPERVISED,
  type HostData,
  type News,
  type SupervisorData,
} from './protocol.js';
import { startWorker } from './start-worker.js';
import { pack, type Packed } from './thrown.js';

const { hostUrl, host, resourceLimits, news, store } = workerData as SupervisorData;
const claims = new MessageChannel();
const parcels = new ParcelStore(store, claims.port1, host.shared);

// This wakes only a blocked caller. Any other caller reads the report when this thread exits, which
// happens as soon as the host has ended.
function tell(report: News): void {
  news.postMessage(report);
  announce(host.shared);
}

Atomics.store(host.shared, IS_SUPERVISED, 1);
try {
  const hostData: HostData = { ...host, store: claims.port2 };
  const transferList = [host.requests, host.cancellations, host.news, claims.port2];
  let failure: Packed | undefined;
  // Report an error only together with the exit. By the time the caller sees the error, the host
  // has stopped and its locks can be reclaimed.
  const worker = startWorker(hostUrl, { workerData: hostData, transferList, resourceLimits })
    .on('error', (error) => (failure ??= pack(error)))
    .on('exit', (code) => {
      parcels.close();
      tell(['exit', code, failure]);
      parentPort!.off('message', terminate);
    });
  const terminate = (): void => void worker.terminate();
  parentPort!.on('message', terminate);
} catch (error) {
  parcels.close();
  tell(['failure', pack(error)]);
}
