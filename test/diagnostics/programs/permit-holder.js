import { parentPort, workerData } from 'node:worker_threads';
import { SharedSemaphore } from '@asyncex/threads';

const guard = SharedSemaphore.from(workerData).lockSync();
parentPort.once('message', () => guard.release());
parentPort.postMessage('held');
