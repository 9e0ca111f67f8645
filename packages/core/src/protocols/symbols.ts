// Symbols by which objects from two copies or two releases of asyncex recognise each other.
// Their strings must never change.

/** An option by which a composite gives its parts its own kind, for errors and diagnostics. */
export const KIND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.kind');

/** The reason of a read that its own maker no longer wants. Users never see it. */
export const WITHDRAWN: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdrawn');

/**
 * The key of a method, `(isUrgent?: boolean) => void`, on the iterators of our queues and of
 * `mapConcurrent`. A map that has stopped calls it to make its source stop reading at once, and calls
 * `return` later, when its own calls have ended. With `isUrgent`, a source that is a map aborts its
 * running calls before the method returns.
 */
export const WITHDRAW: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdraw');

/** A worker's event that says, with the thread's id, that a worker of its own has stopped for good. */
export const CHILD_EXIT: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.childExit');
