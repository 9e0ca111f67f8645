// A task that waits on a condition variable gives up its lock, and takes the lock back before it
// resumes. We say that the task lends the lock, and call the record of this a loan. This file
// defines the interface between the condition variable and the lock.
//
// The lock and the condition variable can come from different copies of asyncex. If you change
// `Loan` or `Lender`, change the string of `LEND` too, so that a lock with another shape is refused.

import type { WaitContext } from '../wait/wait-context.js';
import type { Waiter, WaitOptions } from '../wait/options.js';

/** The key of the method that returns an `AsyncLock`'s {@link Lender}. */
export const LEND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.lend.2');

/**
 * Represents a task that has given up its lock while it waits on a condition variable. To take the
 * lock back, the condition variable puts this object in the lock's queue.
 */
export interface Loan<Ticket = number> {
  /** Identifies the acquisition of the lock that the task gave up and will get back. */
  readonly ticket: Ticket;
  /**
   * Called when the request to take the lock back has to wait in the lock's queue. `waiter` is
   * undefined if the call blocks its thread.
   */
  onWait(waiter: Waiter | undefined): void;
  /**
   * Called if the user releases the lock's guard in the middle of the condition wait, that is,
   * while this object is in {@link Lender.loans}.
   */
  onRelease(): void;
}

/**
 * The operations that a condition wait needs from a queue, whether the lock's or the condition's.
 */
export interface WaitTarget<Request> {
  wait(request: Request, options?: WaitOptions): Promise<unknown>;
  cancel(waiter: Waiter, reason: unknown): unknown;
}

/** The parts of a lock that a condition variable uses. */
export interface Lender<Ticket = number> {
  readonly context: WaitContext;
  /**
   * Identifies the current acquisition of the lock. Falsy if this thread does not hold the lock.
   */
  readonly ticket: Ticket;
  readonly queue: WaitTarget<Loan<Ticket>>;
  /**
   * The condition waits that have given up this lock and not yet finished. Each is keyed by the
   * `ticket` that the lock had when the wait began.
   */
  readonly loans: Map<Ticket, Loan<Ticket>>;
  /** Lets the next waiter take the lock, without releasing the current holder's guard. */
  free(): void;
}
