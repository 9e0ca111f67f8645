// What `@asyncex/threads` is built on. Users reach it through that package; it can change in any release.
export type { SharedHandle, SharedOptions, SharedState } from './memory.js';
export { SharedPrimitive } from './primitive.js';
export type { SharedRule, SharedWaitQueue, SyncWaitOptions } from './wait-queue.js';
export type { WatchedWorker } from './watch-worker.js';
