// What `@asyncex/threads` and `@asyncex/context` both need. Not for users: it can change in any release.
// It is apart from `internal.ts` because these modules read globals as they load, so a bundler would
// keep them in every program that imports a lock.
export { now, pause } from './support/clock.js';
export { EventLoop } from './support/event-loop.js';
