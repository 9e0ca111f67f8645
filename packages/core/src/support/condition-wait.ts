import { checkSynchronous, checkType } from './checks.js';
import { InvalidStateError } from '../errors.js';
import type { WaitContext } from '../wait/wait-context.js';
import type { Lender, WaitTarget, Loan } from '../protocols/loan.js';
import { observer } from '../protocols/observer.js';
import {
  checkWaitOptions,
  throwIfAborted,
  type Waiter,
  type WaitOptions,
} from '../wait/options.js';
import { showCaller } from '../wait/caller-stack.js';
import { timedOut } from '../wait/reasons.js';
import { Watch } from '../wait/watch.js';

/** A condition, as its waits see it. Its rule calls `lend` when one joins, and `retake` when it goes. */
export interface Condition<Ticket = number> extends WaitTarget<ConditionWait<Ticket>> {
  readonly context: WaitContext;
  lender(): Lender<Ticket>;
  /** Gives a notification to another waiter. */
  passOn(): void;
}

/**
 * One wait on a condition. It stands in the condition's queue with its hold lent out, then in the
 * lock's queue to get the hold back. It moves from one to the other in the call that ends the first
 * wait, so nobody who asks for the lock later gets ahead of it.
 */
export class ConditionWait<Ticket = number> implements Loan<Ticket> {
  readonly #condition: Condition<Ticket>;
  #lock!: Lender<Ticket>;
  #priority: number | undefined;
  /** Its place in whichever queue it stands in. A blocking wait has none. */
  #waiter: Waiter | undefined;
  #retaking: Promise<unknown> | undefined;
  #misuse: InvalidStateError | undefined;
  #expiry: Error | undefined;
  /** Whether it took a notification that no other waiter got. */
  #owesNotification = false;

  constructor(condition: Condition<Ticket>) {
    this.#condition = condition;
  }

  get ticket(): Ticket {
    return this.#lock.ticket;
  }

  /** Finds the hold to lend. Throws unless it can be the caller's. */
  begin(): void {
    const { ticket, loans } = (this.#lock = this.#condition.lender());
    // A hold with an open loan belongs to a wait that has yet to resume, so not to this caller.
    if (!ticket || loans.has(ticket)) {
      throw new InvalidStateError(
        `Hold the lock before waiting on ${this.#condition.context.label}`,
      );
    }
  }

  /**
   * Waits for a notification or, given `isMet`, until that is true, which it may be already. Settles
   * with the lock held again. The loan stays open throughout: a release between two rounds would let
   * the second lend another's hold.
   */
  async run(options: WaitOptions | undefined, isMet?: () => unknown): Promise<void> {
    const { context } = this.#condition;
    const { signal, timeout, priority, tryFirst } = checkWaitOptions(options, context);
    this.begin();
    throwIfAborted(signal, tryFirst);
    if (isMet && this.#isMetAlready(isMet)) return;
    this.#priority = this.#lock.group.order && priority;
    // One timer spans the rounds. Each keeps the caller's own signal, and so hears of an abort in time.
    const isTimed = timeout > 0 && timeout < Infinity;
    const hasOptions = options ?? context.defaults;
    const each = hasOptions && { signal, priority, timeout: isTimed ? Infinity : timeout };
    const timer = isTimed && new Watch(undefined, timeout, () => this.#expire(timeout));
    try {
      do {
        this.#owesNotification = false;
        this.#waiter = this.#retaking = undefined;
        if (this.#misuse ?? this.#expiry) throw this.#misuse ?? this.#expiry;
        let failure: { reason: unknown } | undefined;
        try {
          await this.#condition.wait(this, each);
        } catch (reason) {
          failure = { reason };
        }
        // A wait that was refused at once never gave the lock up, and has nothing to retake.
        await this.#retaking;
        if (this.#misuse) throw this.#misuse;
        if (failure) throw failure.reason;
      } while (isMet && !isMet());
    } catch (error) {
      this.#passOnNotification();
      // Made in a timer. Here the stack has the functions that await this wait.
      if (this.#expiry && error === this.#expiry) showCaller(this.#expiry);
      throw error;
    } finally {
      if (timer) timer.stop();
      this.endLoan();
    }
  }

  /** Gives up the lock. Called once the wait is queued, so the next holder's notification finds it. */
  lend(waiter: Waiter | undefined): void {
    this.#waiter = waiter;
    this.#lock.loans.set(this.ticket, this);
    observer()?.lent(this.#lock.group, this);
    this.#lock.free();
  }

  /** Has an async wait ask for the lock back, with no time limit whatever the lock's default. */
  retake(owesNotification: boolean): void {
    if (!this.#waiter || this.#misuse) return;
    this.#owesNotification = owesNotification;
    const { group, queue } = this.#lock;
    const options = group.defaults && { priority: this.#priority, timeout: Infinity };
    this.#retaking = queue.wait(this, options);
  }

  endLoan(): void {
    if (this.#lock.loans.get(this.ticket) === this) this.#lock.loans.delete(this.ticket);
  }

  onWait(waiter: Waiter | undefined): void {
    this.#waiter = waiter;
  }

  onRelease(): void {
    this.#misuse = new InvalidStateError(
      `The guard of ${this.#lock.group.label} was released during its own condition wait`,
    );
    (this.#retaking ? this.#lock.queue : this.#condition).cancel(this.#waiter!, this.#misuse);
    this.#passOnNotification();
  }

  /** The loan is open meanwhile, in case the predicate releases the guard. */
  #isMetAlready(isMet: () => unknown): unknown {
    this.#lock.loans.set(this.ticket, this);
    try {
      return isMet();
    } finally {
      this.endLoan();
    }
  }

  /** Fails the wait on the condition or, if that is already notified, the next round. */
  #expire(timeout: number): void {
    this.#expiry = timedOut(this.#condition.context.label, timeout);
    this.#condition.cancel(this.#waiter!, this.#expiry);
  }

  #passOnNotification(): void {
    if (this.#owesNotification) this.#condition.passOn();
    this.#owesNotification = false;
  }
}

/** Checks the predicate of a `waitUntil`, and returns a function that asks it. */
export function checkPredicate(predicate: () => unknown): () => unknown {
  checkType('predicate', predicate, 'function');
  // Every promise is truthy, so an async predicate would end the wait whatever it found.
  return () => checkSynchronous('predicate()', predicate());
}
