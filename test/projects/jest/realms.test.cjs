// Jest runs each test file in a realm of its own. realms-again.test.cjs runs this one again.
const { once } = require('node:events');
const { Worker } = require('node:worker_threads');
const { SharedLock } = require('asyncex/threads');

test('a terminated worker is reclaimed, and all realms share one watcher', async () => {
  const lock = new SharedLock();
  const program = `
    const { parentPort, workerData } = require('node:worker_threads');
    require('asyncex/threads').SharedLock.from(workerData).lockSync();
    parentPort.postMessage('held');
    setInterval(() => {}, 1000);`;
  const worker = new Worker(program, { eval: true, workerData: lock.handle });
  await once(worker, 'message');
  expect(worker.listenerCount('exit')).toBe(1);
  await worker.terminate();
  expect(lock.tryLock().wasAbandoned).toBe(true);
});
