// The code that `@asyncex/threads` and `@asyncex/context` share. Users must not import it, because
// it can change in any release.
//
// These modules are not in `internal.ts` because they read globals as they load. A bundler cannot
// drop such a module, so it would end up in every program that imports a lock.
export { now, pause } from './support/clock.js';
export { EventLoop } from './support/event-loop.js';
