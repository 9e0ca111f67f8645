// Starts service.js on loopback and shows what its lock does.
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { createService } from './service.js';

const MAX_WAITERS = 50;
const directory = await mkdtemp(join(tmpdir(), 'asyncex-service-'));
const file = join(directory, 'counter');
const { server, lock } = createService(file, { maxWaiters: MAX_WAITERS });
await once(server.listen(0, '127.0.0.1'), 'listening');

async function post(path, signal) {
  const url = `http://127.0.0.1:${server.address().port}${path}`;
  const response = await fetch(url, { method: 'POST', signal });
  await response.text();
  return response.status;
}

const postMany = (count, path) => Array.from({ length: count }, () => post(path));

async function untilWaiting(count) {
  while (lock.waiterCount !== count) await setImmediate();
}

/** Reads the counter and sets it back to zero. */
async function takeCount() {
  const count = Number(await readFile(file, 'utf8'));
  await writeFile(file, '0');
  return count;
}

async function showLostUpdates() {
  await Promise.all(postMany(50, '/guarded'));
  console.log(`With the lock: 50 increments left the counter at ${await takeCount()}.`);
  await Promise.all(postMany(50, '/unguarded'));
  console.log(`Without the lock: 50 increments left the counter at ${await takeCount()}.`);
}

async function showLoadShedding() {
  // Stands for a slow job, such as a backup of the file.
  const slowJob = await lock.lock();
  const queued = postMany(MAX_WAITERS, '/guarded');
  await untilWaiting(MAX_WAITERS);
  const status = await post('/guarded');
  slowJob.release();
  await Promise.all(queued);
  console.log(
    `Load shedding: ${await takeCount()} requests waited their turn; one more got ${status}.`,
  );
}

async function showDisconnect() {
  const slowJob = await lock.lock();
  const client = new AbortController();
  const request = post('/guarded', client.signal).catch(() => {});
  await untilWaiting(1);
  client.abort();
  await Promise.all([request, untilWaiting(0)]);
  slowJob.release();
  const count = await lock.withLock(takeCount);
  console.log(`Disconnect: a waiting client hung up, left the queue and made ${count} increments.`);
}

try {
  await showLostUpdates();
  await showLoadShedding();
  await showDisconnect();
} finally {
  server.close();
  server.closeAllConnections();
  await rm(directory, { recursive: true });
}
