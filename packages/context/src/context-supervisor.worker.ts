// The supervisor thread. It starts the thread that runs the jobs (the host), terminates the host
// when asked, and tells the calling thread how the host ended. See protocol.ts.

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

// This wakes the calling thread only if that thread is blocked in `runSync`. Otherwise the calling
// thread reads the report when this thread exits, which happens as soon as the worker that runs the
// jobs has ended.
function tell(report: News): void {
  news.postMessage(report);
  announce(host.shared);
}

Atomics.store(host.shared, IS_SUPERVISED, 1);
try {
  const hostData: HostData = { ...host, store: claims.port2 };
  const transferList = [host.requests, host.cancellations, host.news, claims.port2];
  let failure: Packed | undefined;
  // Hold back the worker's error until its `exit` event. Then, by the time the calling thread sees
  // the error, the worker has stopped and its locks can be reclaimed.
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
