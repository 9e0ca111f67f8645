// Symbols by which objects from two copies or two releases of asyncex recognise each other.
// Their strings must never change.

/**
 * The key of an internal option that sets the class name which errors and diagnostics show. A
 * primitive that is built from others, such as the monitor, passes its own name to its parts.
 */
export const KIND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.kind');

/**
 * The reason with which we cancel a read that we started and no longer need. Users never see it.
 */
export const WITHDRAWN: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdrawn');

/**
 * The key of a method, `(isUrgent?: boolean) => void`, on the iterators of our queues and of
 * `mapConcurrent`.
 *
 * When a map stops, it calls this method so that its source stops reading at once. It calls the
 * source's `return` only later, when the map's own calls have ended. If the source is itself a map
 * and `isUrgent` is true, the source also aborts its running calls before the method returns.
 */
export const WITHDRAW: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdraw');

/**
 * An event that a `Worker` object emits when a thread that the worker started has ended. The event
 * carries the id of the thread that ended.
 */
export const CHILD_EXIT: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.childExit');
