import { InvalidStateError, TimeoutError, type WaitOptions } from '@asyncex/core';
import {
  checkType,
  checkWaitOptions,
  throwIfAborted,
  timedOut,
  Watch,
} from '@asyncex/core/internal';
import { SharedPrimitive, type SharedOptions, type SyncWaitOptions } from '@asyncex/core/shared';
import { SharedConditionWait } from './condition-wait.js';
import { checkSynchronous } from './guard.js';
import { LEND, type Lender, type SharedLock } from './lock.js';
import { mailboxWords, Notifications } from './notifications.js';

/** What a condition variable and a monitor have in common: waiting with the lock given up. */
export abstract class SharedCondition<Kind extends string> extends SharedPrimitive<Kind> {
  /** @internal */
  protected readonly mutex: SharedLock;

  readonly #waiters = this.addSharedQueue<SharedConditionWait, void>({
    take: ({ seat }) => seat !== undefined && this.#mail.collect(seat),
    grant: (wait) => wait.retake(),
    onWait: (wait, seat, waiter) => {
      this.#mail.expect(seat);
      wait.lend(seat, waiter);
    },
    onLeave: (wait) => {
      if (this.#mail.withdraw(wait.seat!)) this.#mail.sendOne();
      wait.retake();
    },
  });

  readonly #mail: Notifications = new Notifications(this.memory.pairs, this.#waiters);

  readonly #passOn = (): void => {
    if (!this.memory.isClosed) this.wakeOne();
  };

  /** @internal */
  protected constructor(kind: Kind, lock: SharedLock, options: SharedOptions | undefined) {
    super(kind, options, { words: mailboxWords, queues: 1, options: { lock: lock.handle } });
    this.mutex = lock;
  }

  /**
   * Gives up the lock, waits for a notification and takes the lock again. Only the lock's holder may
   * call it. A cancelled wait takes no notification, and rejects once it holds the lock again.
   */
  wait(options?: WaitOptions): Promise<void> {
    try {
      const checked = checkWaitOptions(options);
      return this.#newWait().run(checked, () => true, this.#passOn);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The same as `wait`, but blocking. A call that times out throws once it holds the lock again. */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.checkBlocking(options);
    this.#newWait().runSync(options);
  }

  /**
   * Waits until `predicate` is true, checking it now and after each notification, under the lock.
   * `timeout` spans the whole call. A cancelled wait rejects once it holds the lock again.
   */
  async waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    const checked = checkWaitOptions(options);
    const isMet = this.#checkPredicate(predicate);
    throwIfAborted(checked);
    if (isMet()) return;
    const { timeout } = checked;
    const wait = this.#newWait();
    if (timeout === 0) return wait.run(checked, isMet, this.#passOn);
    // The queue keeps the caller's own signal: one derived from it would abort a moment too late.
    const timer = new Watch(undefined, timeout, () =>
      wait.expire(timedOut(this.group.label, timeout)),
    );
    try {
      await wait.run({ ...checked, timeout: Infinity }, isMet, this.#passOn);
    } finally {
      timer.stop();
    }
  }

  /** The same as `waitUntil`, but blocking. A call that times out throws once it holds the lock again. */
  waitUntilSync(predicate: () => unknown, options?: SyncWaitOptions): void {
    const timeout = this.#waiters.checkBlocking(options);
    const isMet = this.#checkPredicate(predicate);
    const deadline = performance.now() + timeout;
    if (isMet()) return;
    for (;;) {
      try {
        this.waitSync({ timeout: Math.max(0, deadline - performance.now()) });
      } catch (error) {
        throw error instanceof TimeoutError ? timedOut(this.group.label, timeout) : error;
      }
      try {
        if (isMet()) return;
      } catch (error) {
        this.#passOn();
        throw error;
      }
    }
  }

  /** Reclaims a dead thread from the lock too. The thread must have stopped for good. */
  override reclaim(threadId: number): void {
    super.reclaim(threadId);
    this.mutex.reclaim(threadId);
  }

  /** @internal */
  protected wakeOne(): void {
    this.memory.checkOpen();
    this.#mail.sendOne();
    this.#waiters.serve();
  }

  /** @internal */
  protected wakeAll(): void {
    this.memory.checkOpen();
    this.#mail.sendAll();
    this.#waiters.serve();
  }

  /** @internal */
  protected override restore(slot: number): void {
    this.#mail.restore(slot, () => this.#mail.sendOne());
  }

  #checkPredicate(predicate: () => unknown): () => unknown {
    checkType('predicate', predicate, 'function');
    this.#heldLock();
    return () => checkSynchronous('predicate()', predicate());
  }

  #newWait(): SharedConditionWait {
    return new SharedConditionWait(this.#heldLock(), this.#waiters);
  }

  #heldLock(): Lender {
    this.memory.checkOpen();
    const lock = this.mutex[LEND]();
    // A hold with an open loan belongs to a wait that has yet to resume, so not to this caller.
    if (!lock.hold || lock.hold.loan) {
      throw new InvalidStateError(`Hold the lock before waiting on ${this.group.label}`);
    }
    return lock;
  }
}
