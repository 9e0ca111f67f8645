import { InvalidStateError, type Waiter, type WaitOptions } from '@asyncex/core';
import { observer } from '@asyncex/core/internal';
import type { SharedWaitQueue, SyncWaitOptions } from '@asyncex/core/shared';
import type { Hold, Lender, Loan } from './lock.js';

/** One wait on a condition: first for a notification with its hold lent out, then for the lock. */
export class SharedConditionWait implements Loan {
  readonly hold: Hold;
  /** Its seat in the condition's line, once it expects a notification. */
  seat: number | undefined;
  readonly #lock: Lender;
  readonly #condition: SharedWaitQueue<SharedConditionWait, void>;
  /** Its place in whichever queue it stands in. A blocking wait has none. */
  #waiter: Waiter | undefined;
  #retaking: Promise<unknown> | undefined;
  #misuse: InvalidStateError | undefined;
  #expiry: Error | undefined;

  constructor(lock: Lender, condition: SharedWaitQueue<SharedConditionWait, void>) {
    this.hold = lock.hold!;
    this.#lock = lock;
    this.#condition = condition;
  }

  /**
   * Waits until a notification finds `isMet` true, and settles with the lock held again. The loan
   * stays open throughout: a release between two rounds would let the second lend another's hold.
   */
  async run(options: WaitOptions, isMet: () => unknown, passOn: () => void): Promise<void> {
    let wasNotified = false;
    try {
      do {
        wasNotified = false;
        this.seat = this.#waiter = this.#retaking = undefined;
        if (this.#misuse ?? this.#expiry) throw this.#misuse ?? this.#expiry;
        const waiting = this.#condition.wait(this, options);
        // Refused at once, so the lock was not given up.
        if (this.seat === undefined) return waiting;
        const [outcome] = await Promise.allSettled([waiting]);
        wasNotified = outcome.status === 'fulfilled';
        await this.#retaking;
        if (this.#misuse) throw this.#misuse;
        if (outcome.status === 'rejected') throw outcome.reason;
      } while (!isMet());
    } catch (error) {
      if (wasNotified) passOn();
      throw error;
    } finally {
      this.#endLoan();
    }
  }

  /** Fails the wait for a notification or, if that has come, the next round. */
  expire(error: Error): void {
    this.#expiry = error;
    if (this.#waiter) this.#condition.cancel(this.#waiter, error);
  }

  /** Returns or throws as the wait for a notification did, but only once the lock is held again. */
  runSync(options: SyncWaitOptions | undefined): void {
    try {
      this.#condition.waitSync(this, options);
    } finally {
      if (this.seat !== undefined) {
        this.#lock.queue.waitSync(this);
        this.#endLoan();
      }
    }
  }

  /** Gives up the lock. Called once it expects a notification, so the next holder's finds it. */
  lend(seat: number, waiter: Waiter | undefined): void {
    const lock = this.#lock;
    this.seat = seat;
    this.#waiter = waiter;
    this.hold.loan = this;
    lock.loans.add(this);
    observer()?.lent(lock.group, this);
    lock.free();
    lock.queue.wake();
  }

  /** Has an async wait ask for the lock back at once, ahead of this thread's later callers. */
  retake(): void {
    if (this.#waiter && !this.#misuse) this.#retaking = this.#lock.queue.wait(this);
  }

  onWait(waiter: Waiter | undefined): void {
    this.#waiter = waiter;
  }

  onRelease(): void {
    const problem = 'was released during its own condition wait';
    this.#misuse = new InvalidStateError(`The guard of ${this.#lock.group.label} ${problem}`);
    (this.#retaking ? this.#lock.queue : this.#condition).cancel(this.#waiter!, this.#misuse);
  }

  #endLoan(): void {
    this.hold.loan = undefined;
    this.#lock.loans.delete(this);
  }
}
