// Like a worker of a Piscina pool, it never lets the event loop turn. Prints the bytes kept per lock.
import { AsyncLock } from '@asyncex/lock';

const COUNT = 20_000;

async function heapAfterTasks() {
  for (let i = 0; i < COUNT; i++) {
    const lock = new AsyncLock();
    await Promise.all([lock.withLock(() => {}), lock.withLock(() => {})]);
  }
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const before = await heapAfterTasks();
console.log(((await heapAfterTasks()) - before) / COUNT);
