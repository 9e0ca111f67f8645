// Runs the functions that a test sends it. Each gets the opened primitives, then its own arguments.
import { parentPort, workerData } from 'node:worker_threads';
import * as threads from '@asyncex/threads';

const open = (value) => (value.kind ? threads[value.kind].from(value) : value);
const shared = Object.entries(workerData).map(([name, value]) => [name, open(value)]);
const scope = { threads, ...Object.fromEntries(shared) };

parentPort.on('message', async ({ id, source, args }) => {
  try {
    parentPort.postMessage({ id, value: await (0, eval)(`(${source})`)(scope, ...args) });
  } catch (error) {
    parentPort.postMessage({ id, error, code: error.code });
  }
});
