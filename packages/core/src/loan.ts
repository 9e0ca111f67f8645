import type { Guard } from './guard.js';
import type { Waiter } from './options.js';
import type { QueueGroup } from './queue-group.js';
import type { WaitQueue } from './wait-queue.js';

/** How a condition variable reaches its lock. Registered, so it works between copies of a package. */
export const LEND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.lend');

/** A hold that a condition wait has given up for a while. As a request, it asks for the hold back. */
export interface Loan {
  /** Which hold. */
  readonly ticket: number;
  /** Called when the loan has to wait in the lock's queue. */
  onWait(waiter: Waiter): void;
  /** Called if the hold's guard is released while the loan is among the lender's `loans`. */
  onRelease(): void;
}

/** A lock, as a condition variable sees it. */
export interface Lender {
  readonly group: QueueGroup;
  /** The ticket of the current hold, or 0 if the lock is free. */
  readonly ticket: number;
  readonly queue: WaitQueue<Loan | undefined, Guard | undefined>;
  /** The open loans, by ticket. */
  readonly loans: Map<number, Loan>;
  /** Frees the lock, leaving the holder's guard as it is. */
  free(): void;
}
