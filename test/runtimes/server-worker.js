import { parentPort, workerData } from 'node:worker_threads';
import jobs from './scenarios/shared-jobs.js';

const [job, data] = workerData;
parentPort.postMessage(await jobs[job](data));
