// Runs the scenarios on Node, Bun or Deno and prints their results.
import { once } from 'node:events';
import process from 'node:process';
import { Worker } from 'node:worker_threads';
import { runAll } from './scenarios/check.js';
import primitives from './scenarios/primitives.js';
import serverOnly from './scenarios/server-only.js';
import shared from './scenarios/shared.js';

async function inWorker(...workerData) {
  const worker = new Worker(new URL('server-worker.js', import.meta.url), { workerData });
  const [result] = await once(worker, 'message');
  await worker.terminate();
  return result;
}

const native = process.argv.includes('--using')
  ? (await import('./scenarios/using.js')).default
  : {};
console.log(
  JSON.stringify(await runAll({ ...primitives, ...shared, ...serverOnly, ...native }, inWorker)),
);
