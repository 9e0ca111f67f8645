// What `@asyncex/threads` and `@asyncex/context` are built on. Users reach it through those packages;
// it can change in any release.
export type { SharedState } from './attachment.js';
export { now } from './clock.js';
export type { SharedHandle, SharedOptions } from './handle.js';
export type { Line } from './line.js';
export { SharedPrimitive } from './primitive.js';
export { nextTurn } from './thread.js';
export type { SharedRule, SharedWaitQueue, SyncWaitOptions } from './wait-queue.js';
export { CHILD_EXIT, watchWorkers, type WatchedWorker } from './watch-worker.js';
