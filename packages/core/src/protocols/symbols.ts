// Symbols by which objects from two copies of asyncex recognise each other. If you change what a
// symbol stands for, change its string too.

/**
 * The key of an internal option that sets the class name which errors and diagnostics show. A
 * primitive that is built from others, such as the monitor, passes its own name to its parts.
 */
export const KIND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.kind');

/**
 * The rejection reason that the library uses to cancel one of its own reads from a queue, when it
 * does not need the item any more. Users never see this reason.
 */
export const WITHDRAWN: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdrawn');

/**
 * The key of a method, `(isUrgent?: boolean) => void`, on the iterators of our queues and of
 * `mapConcurrent`.
 *
 * When a `mapConcurrent` stops, it calls this method on its input iterator, so that the input stops
 * reading at once. It calls the input's `return` only later, when its own running callbacks have
 * ended. If the input is another `mapConcurrent` and `isUrgent` is true, the input also aborts its
 * running callbacks before this method returns.
 */
export const WITHDRAW: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdraw');

/**
 * An event that a `Worker` object emits when a thread that the worker started has ended. The event
 * carries the id of the thread that ended.
 */
export const CHILD_EXIT: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.childExit');
