// The code that the asyncex packages share. Users must not import it, because it can change in any
// release.
export { CodedError } from './errors.js';
export { ASYNC_DISPOSE, callHolding, DISPOSE, BasicGuard, withGuard } from './guard.js';
export * from './protocols/chain.js';
export * from './protocols/loan.js';
export * from './protocols/observer.js';
export * from './protocols/reads.js';
export * from './protocols/symbols.js';
export * from './support/checks.js';
export * from './support/codecs.js';
export * from './support/condition-wait.js';
export * from './support/copies.js';
export * from './support/error-record.js';
export { Heap } from './support/heap.js';
export * from './support/inspect.js';
export * from './support/iterator.js';
export * from './support/json.js';
export * from './support/trampoline.js';
export * from './wait/deadline.js';
export { checkDuration, checkWaitOptions, throwIfAborted } from './wait/options.js';
export type { CheckedWaitOptions } from './wait/options.js';
export * from './wait/primitive.js';
export * from './wait/queue.js';
export * from './wait/reasons.js';
export * from './wait/rule.js';
export * from './wait/wait-context.js';
export * from './wait/watch.js';
export * from './wait/workerd.js';
