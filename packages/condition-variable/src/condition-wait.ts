import { InvalidStateError, type Waiter, type WaitOptions, type WaitQueue } from '@asyncex/core';
import { observer, type Lender, type Loan } from '@asyncex/core/internal';

/**
 * One wait on a condition. It stands in the condition's queue with its hold lent out, then in the
 * lock's queue to get the hold back. It moves from one to the other in the call that ends the first
 * wait, so nobody who asks for the lock later gets ahead of it.
 */
export class ConditionWait implements Loan {
  readonly ticket: number;
  readonly #lock: Lender;
  readonly #condition: WaitQueue<ConditionWait, void>;
  readonly #notify: () => void;
  readonly #priority: number | undefined;
  /** Its place in whichever queue it stands in. */
  #waiter: Waiter | undefined;
  #retaking: Promise<unknown> | undefined;
  #misuse: InvalidStateError | undefined;
  #expiry: Error | undefined;
  /** Whether it took a `notify` that no other waiter got. */
  #owesNotification = false;

  constructor(
    lock: Lender,
    condition: WaitQueue<ConditionWait, void>,
    notify: () => void,
    priority: number | undefined,
  ) {
    this.ticket = lock.ticket;
    this.#lock = lock;
    this.#condition = condition;
    this.#notify = notify;
    this.#priority = lock.group.order && priority;
  }

  /**
   * Waits until a notification finds `isMet` true, and settles with the lock held again. The loan
   * stays open throughout: a release between two rounds would let the second lend another's hold.
   */
  async run(options: WaitOptions, isMet: () => boolean): Promise<void> {
    try {
      do {
        this.#owesNotification = false;
        this.#waiter = this.#retaking = undefined;
        if (this.#misuse ?? this.#expiry) throw this.#misuse ?? this.#expiry;
        const outcome = this.#condition.wait(this, options);
        // Refused at once, so the lock was not given up.
        if (!this.#waiter) return outcome;
        let failure: { reason: unknown } | undefined;
        await outcome.catch((reason: unknown) => (failure = { reason }));
        await this.#retaking;
        if (this.#misuse) throw this.#misuse;
        if (failure) throw failure.reason;
      } while (!isMet());
    } catch (error) {
      this.#passOnNotification();
      throw error;
    } finally {
      this.#lock.loans.delete(this.ticket);
    }
  }

  /** Fails the wait on the condition or, if that is already notified, the next round. */
  expire(error: Error): void {
    this.#expiry = error;
    if (this.#waiter) this.#condition.cancel(this.#waiter, error);
  }

  /** Gives up the lock. Called once the wait is queued, so the next holder's notification finds it. */
  lend(waiter: Waiter): void {
    this.#waiter = waiter;
    this.#lock.loans.set(this.ticket, this);
    observer()?.lent(this.#lock.group, this);
    this.#lock.free();
  }

  /** Asks for the lock back. */
  retake(owesNotification: boolean): void {
    if (this.#misuse) return;
    this.#owesNotification = owesNotification;
    this.#retaking = this.#lock.queue.wait(this, { priority: this.#priority });
  }

  onWait(waiter: Waiter): void {
    this.#waiter = waiter;
  }

  onRelease(): void {
    this.#misuse = new InvalidStateError(
      `The guard of ${this.#lock.group.label} was released during its own condition wait`,
    );
    (this.#retaking ? this.#lock.queue : this.#condition).cancel(this.#waiter!, this.#misuse);
    this.#passOnNotification();
  }

  #passOnNotification(): void {
    if (this.#owesNotification) this.#notify();
    this.#owesNotification = false;
  }
}
