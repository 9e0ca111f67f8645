import { watchWorkersIfPossible } from './runtime/watch-worker.js';

export { SharedAutoResetEvent } from './auto-reset-event.js';
export { SharedConditionVariable } from './condition-variable.js';
export { SharedCountdownEvent, type SharedCountdownOptions } from './countdown-event.js';
export type { SharedGuard } from './guard.js';
export { SharedLock } from './lock.js';
export { SharedManualResetEvent } from './manual-reset-event.js';
export { SharedMonitor } from './monitor.js';
export { SharedProducerConsumerQueue, type SharedQueueOptions } from './queue.js';
export { SharedReaderWriterLock, type SharedWriterGuard } from './reader-writer-lock.js';
export { SharedSemaphore, type PermitCount, type SharedSemaphoreOptions } from './semaphore.js';
export {
  InvalidStateError,
  QueueCompletedError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export { jsonCodec, utf8Codec, type Codec } from '@asyncex/core/internal';
export { watchWorkers } from './runtime/watch-worker.js';
export type { WatchedWorker } from './runtime/worker-end.js';
export type { SharedHandle, SharedOptions } from './runtime/handle.js';
export type { SyncWaitOptions } from './runtime/wait-queue.js';
export type { Guard, Lockable, WaitOptions } from '@asyncex/core';

// A pool is often older than the first lock, so watching cannot wait for one. The `sideEffects` of
// package.json names this module, so that bundlers keep this call.
watchWorkersIfPossible();
