// Long waits and odd shapes, none of them a problem.
import { setTimeout as sleep } from 'node:timers/promises';
import { AsyncLock } from '@asyncex/lock';
import { AsyncMonitor } from '@asyncex/monitor';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { collectGarbage } from './support.js';

const [lock, pool, table] = [new AsyncLock(), new AsyncSemaphore(2), new AsyncReaderWriterLock()];
const [jobs, monitor] = [new AsyncProducerConsumerQueue(), new AsyncMonitor()];

const idleConsumer = jobs.dequeue();
const sleeper = monitor.withLock(() => monitor.wait());

let notAwaited;
await lock.withLock(() => void (notAwaited = lock.withLock(() => {})));
await notAwaited;
await pool.withLock(() => pool.withLock(() => {}));
await table.withReaderLock(() => table.withReaderLock(() => {}));
await Promise.all(Array.from({ length: 100 }, () => pool.withLock(() => lock.withLock(() => {}))));
await lock.withLock(() => lock.lock({ timeout: 0 }).catch(() => {}));
await lock.withLock(() => Promise.all([collectGarbage(), sleep(200)]));

await jobs.enqueue('job');
monitor.pulse();
await Promise.all([idleConsumer, sleeper]);
console.log('done');
