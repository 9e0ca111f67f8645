import { parentPort, workerData } from 'node:worker_threads';
import { locks, pipes } from './parties.js';

const { job, name, shared } = workerData;
const work = await (job === 'lock' ? locks[name].open(shared.lock) : pipes[name][job](shared));
parentPort.on('message', async (count) =>
  parentPort.postMessage(await work(count, shared.counter)),
);
parentPort.postMessage('ready');
