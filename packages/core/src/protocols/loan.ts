// A task that waits on a condition variable gives up its lock, and takes the lock back before it
// resumes. We call the hold that it has given up a loan. This file defines how a condition variable
// arranges that with a lock.
//
// The lock and the condition variable can come from different releases of asyncex. So the `LEND`
// symbol and the members of `Loan` and `Lender` must never change.

import type { WaitContext } from '../wait/wait-context.js';
import type { Waiter, WaitOptions } from '../wait/options.js';

/** The key of the method that returns an `AsyncLock`'s {@link Lender}. */
export const LEND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.lend');

/**
 * A hold that a task has given up while it waits on a condition variable. To take the lock back,
 * the condition variable puts the loan in the lock's queue.
 */
export interface Loan<Ticket = number> {
  /** Identifies the hold that was given up. */
  readonly ticket: Ticket;
  /**
   * Called when the loan has to wait in the lock's queue. `waiter` is undefined for a blocking
   * call.
   */
  onWait(waiter: Waiter | undefined): void;
  /** Called if the user releases the hold's guard while this loan is in the lender's `loans`. */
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
  readonly group: WaitContext;
  /** Identifies the current hold. It is falsy if this thread does not hold the lock. */
  readonly ticket: Ticket;
  readonly queue: WaitTarget<Loan<Ticket>>;
  /** The holds that have been given up and not yet taken back, by ticket. */
  readonly loans: Map<Ticket, Loan<Ticket>>;
  /** Lets the next waiter take the lock, without releasing the current holder's guard. */
  free(): void;
}
