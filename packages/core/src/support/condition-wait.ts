import { checkSynchronous, checkTask } from './checks.js';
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
import { Deadline } from '../wait/deadline.js';
import { takeOver } from '../wait/workerd.js';

/**
 * The parts of a condition variable that a {@link ConditionWait} uses. When a wait joins the
 * condition variable's queue, the condition variable must call the wait's `lend`, which gives up
 * the lock. When the wait leaves that queue, it must call `retake`, which asks for the lock back.
 */
export interface Condition<Ticket = number> extends WaitTarget<ConditionWait<Ticket>> {
  readonly context: WaitContext;
  lender(): Lender<Ticket>;
  /** Notifies another waiter, in place of one that was notified but then failed. */
  passOn(): void;
}

/**
 * One call to a condition variable's `wait` or `waitUntil`. It waits twice. First it gives up the
 * lock and waits in the condition's queue for a notification. Then it waits in the lock's queue to
 * get the lock back.
 *
 * It joins the lock's queue inside the call that ends the first wait, such as `notify()`. So a task
 * that asks for the lock after that call cannot get ahead of it.
 */
export class ConditionWait<Ticket = number> implements Loan<Ticket> {
  readonly #condition: Condition<Ticket>;
  #lock!: Lender<Ticket>;
  #priority: number | undefined;
  /**
   * This wait's entry in the condition's queue or the lock's queue, whichever it is in. A wait that
   * blocks its thread has no entry.
   */
  #waiter: Waiter | undefined;
  #retaking: Promise<unknown> | undefined;
  #misuse: InvalidStateError | undefined;
  #expiry: unknown;
  /**
   * Whether this wait received a notification that went to no other waiter. If this wait then
   * fails, it must pass the notification on, or the notification would be lost.
   */
  #owesNotification = false;

  constructor(condition: Condition<Ticket>) {
    this.#condition = condition;
  }

  get ticket(): Ticket {
    return this.#lock.ticket;
  }

  /**
   * Looks up the lock's current acquisition, which this wait will give up and later restore. Throws
   * if the caller cannot be holding the lock.
   */
  begin(): void {
    const { ticket, loans } = (this.#lock = this.#condition.lender());
    // `ticket` identifies the lock's current acquisition, and `loans` lists the acquisitions that
    // condition waits are using. If `ticket` is listed, the lock belongs to an earlier wait that
    // has not resumed yet, so this caller cannot be the holder.
    if (!ticket || loans.has(ticket)) {
      throw new InvalidStateError(
        `Hold the lock before waiting on ${this.#condition.context.label}`,
      );
    }
  }

  /**
   * Waits for a notification. If `isMet` is given, waits instead until `isMet` returns true, which
   * it may do at once. Each wait for a notification is one round. However the wait ends, the lock
   * is held again when the promise settles.
   *
   * This wait stays in the lock's `loans` map between rounds, so that the lock tells it if the user
   * releases the guard. Otherwise the next round could unlock a lock that another task has taken in
   * the meantime.
   */
  async run(options: WaitOptions | undefined, isMet?: () => unknown): Promise<void> {
    const { context } = this.#condition;
    const { signal, timeout, priority, tryFirst } = checkWaitOptions(options, context);
    this.begin();
    throwIfAborted(signal, tryFirst);
    if (isMet && this.#isMetAlready(isMet)) return;
    this.#priority = this.#lock.context.order && priority;
    // One timer covers the whole call, however many times the loop below waits. The signal is
    // passed to each of those waits, so that an abort takes effect before any later notification.
    const isTimed = timeout > 0 && timeout < Infinity;
    const hasOptions = options ?? context.defaults;
    const each = hasOptions && { signal, priority, timeout: isTimed ? Infinity : timeout };
    const deadline = new Deadline();
    if (isTimed) deadline.start(context.label, undefined, timeout, (error) => this.#expire(error));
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
        // If the wait was refused at once, it never gave up the lock, and `#retaking` is undefined.
        await takeOver(this.#retaking, this.#waiter);
        if (this.#misuse) throw this.#misuse;
        if (failure) throw failure.reason;
      } while (isMet && !isMet());
    } catch (error) {
      this.#passOnNotification();
      deadline.throw(error);
    } finally {
      deadline.stop();
      this.endLoan();
    }
  }

  /**
   * Gives up the lock. This is called after the wait has joined the condition's queue, so that the
   * wait cannot miss a notification from the next holder.
   */
  lend(waiter: Waiter | undefined): void {
    this.#waiter = waiter;
    this.#lock.loans.set(this.ticket, this);
    observer()?.lent(this.#lock.context, this);
    this.#lock.free();
  }

  /**
   * Asks for the lock back, unless this wait is the kind that blocks its thread. The request has no
   * time limit, even if the lock has a default `timeout`.
   */
  retake(owesNotification: boolean): void {
    if (!this.#waiter || this.#misuse) return;
    this.#owesNotification = owesNotification;
    const { context, queue } = this.#lock;
    const options = context.defaults && { priority: this.#priority, timeout: Infinity };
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
      `The guard of ${this.#lock.context.label} was released during its own condition wait`,
    );
    (this.#retaking ? this.#lock.queue : this.#condition).cancel(this.#waiter!, this.#misuse);
    this.#passOnNotification();
  }

  /**
   * Calls the predicate before any waiting. During the call, this wait is listed in the lock's
   * `loans`, so that the lock calls `onRelease` if the predicate releases the lock's guard.
   */
  #isMetAlready(isMet: () => unknown): unknown {
    this.#lock.loans.set(this.ticket, this);
    try {
      return isMet();
    } finally {
      this.endLoan();
    }
  }

  /**
   * Times the wait out. If the wait has already been notified, it is not interrupted: it times out
   * only if its predicate is still false and it would have to wait again.
   */
  #expire(error: unknown): void {
    this.#expiry = error;
    this.#condition.cancel(this.#waiter!, error);
  }

  #passOnNotification(): void {
    if (this.#owesNotification) this.#condition.passOn();
    this.#owesNotification = false;
  }
}

/** Checks the predicate of a `waitUntil`, and returns a function that calls it. */
export function checkPredicate(predicate: () => unknown): () => unknown {
  checkTask('predicate', predicate);
  // A promise is always truthy, so an async predicate would end the wait whatever its result was.
  return () => checkSynchronous('predicate()', predicate());
}
