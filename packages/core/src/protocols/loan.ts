// How a condition borrows the hold on its lock. A lock and its condition can come from two releases,
// so the key and the members of `Loan` and `Lender` stay as they are.

import type { WaitContext } from '../wait/wait-context.js';
import type { Waiter, WaitOptions } from '../wait/options.js';

/** The method that gives an in-thread lock's {@link Lender}. */
export const LEND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.lend');

/** A hold that a condition wait has given up for a while. As a request, it asks for the hold back. */
export interface Loan<Ticket = number> {
  /** Which hold. */
  readonly ticket: Ticket;
  /** Called when the loan has to wait in the lock's queue. A blocking call has no `waiter`. */
  onWait(waiter: Waiter | undefined): void;
  /** Called if the hold's guard is released while the loan is among the lender's `loans`. */
  onRelease(): void;
}

/** A queue, as a condition wait stands in it. */
export interface WaitTarget<Request> {
  wait(request: Request, options?: WaitOptions): Promise<unknown>;
  cancel(waiter: Waiter, reason: unknown): unknown;
}

/** A lock, as a condition sees it. */
export interface Lender<Ticket = number> {
  readonly group: WaitContext;
  /** The ticket of the current hold. Falsy if this thread does not hold the lock. */
  readonly ticket: Ticket;
  readonly queue: WaitTarget<Loan<Ticket>>;
  /** The open loans, by ticket. */
  readonly loans: Map<Ticket, Loan<Ticket>>;
  /** Frees the lock, leaving the holder's guard as it is. */
  free(): void;
}
