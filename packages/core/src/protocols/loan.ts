// How a condition borrows the hold on its lock. A lock and its condition can come from two releases,
// so the key and the members of `Loan` and `Lender` stay as they are.

import type { WaitContext } from '../wait/wait-context.js';
import type { Waiter, WaitOptions } from '../wait/options.js';
import type { Primitive } from '../wait/primitive.js';
import type { Rule } from '../wait/rule.js';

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

const isLoan = (_: unknown, loan: Loan<unknown> | undefined): boolean => loan !== undefined;

/** What the rule of every lock that lends has in common: nothing may keep a loan from its hold. */
export const LENDING: Omit<Rule<unknown, Loan<unknown> | undefined>, 'canGrant' | 'grant'> = {
  onWait: (_, loan, waiter) => loan?.onWait(waiter),
  isPinned: isLoan,
  isOwed: isLoan,
  claim: () => ({ mode: 'exclusive' }),
};

/** The line in which loans wait for `lock`. */
export function lineOf<Lock extends Primitive>(
  lock: Lock,
  rule: Rule<Lock, Loan | undefined, unknown>,
): WaitTarget<Loan> {
  // Made now, while a failure of the user's `order` still leaves the holder its hold.
  const queue = lock.queueBy(rule);
  return {
    wait: (loan, options) => lock.waitBy(rule, loan, options),
    cancel: (waiter, reason) => queue.cancel(waiter, reason),
  };
}
