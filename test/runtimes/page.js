// Gives the test, which drives the browser, what it runs in the page.
import { SharedLock } from 'asyncex/threads';
import { runAll } from './scenarios/check.js';
import primitives from './scenarios/primitives.js';
import shared from './scenarios/shared.js';
import native from './scenarios/using.js';

function inWorker(...call) {
  const worker = new globalThis.Worker('/page-worker.js', { type: 'module' });
  return new Promise((resolve, reject) => {
    worker.onmessage = ({ data }) => ('error' in data ? reject(data.error) : resolve(data.value));
    worker.onerror = ({ message }) => reject(new Error(message));
    worker.postMessage(call);
  }).finally(() => worker.terminate());
}

export const runScenarios = () => runAll({ ...primitives, ...shared, ...native }, inWorker);

export function errorOfBlocking() {
  try {
    new SharedLock().lockSync();
  } catch ({ code, message }) {
    return { code, message };
  }
}
