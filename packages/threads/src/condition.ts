import { TimeoutError, type WaitOptions } from '@asyncex/core';
import { checkPredicate, ConditionWait, timedOut, type Condition } from '@asyncex/core/internal';
import { now } from '@asyncex/core/shared';
import { LEND_SHARED, SharedLock, type Ticket } from './lock.js';
import { mailboxWords, Notifications } from './memory/notifications.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/** A wait has a seat in the condition's line while it expects a notification. */
type SharedConditionWait = ConditionWait<Ticket> & { seat?: number | undefined };

/** What a condition variable and a monitor have in common: waiting with the lock given up. */
export abstract class SharedCondition<Kind extends string> extends SharedPrimitive<Kind> {
  #lock: SharedLock;
  readonly #mail = this.mechanism(Notifications);

  readonly #waiters = this.addSharedQueue<SharedConditionWait, void>({
    take: ({ seat }) => seat !== undefined && this.#mail.collect(seat),
    grant: (wait) => wait.retake(true),
    onWait: (wait, seat, waiter) => {
      this.#mail.expect((wait.seat = seat));
      wait.lend(waiter);
    },
    onLeave: (wait) => {
      this.#mail.withdraw(wait.seat!);
      wait.retake(false);
    },
  });

  readonly #condition: Condition<Ticket> = {
    context: this.waitContext,
    lender: () => {
      this.memory.checkOpen();
      // The program may have closed the lock, and then opened it anew as another object.
      if (this.#lock.memory.isClosed) this.#lock = SharedCondition.#openLock(this.#lock.handle);
      return this.#lock[LEND_SHARED]();
    },
    wait: (wait: SharedConditionWait, options) => {
      wait.seat = undefined;
      return this.#waiters.wait(wait, options);
    },
    cancel: (waiter, reason) => this.#waiters.cancel(waiter, reason),
    passOn: () => {
      if (!this.memory.isClosed) this.wakeOne();
    },
  };

  /** @internal */
  protected constructor(kind: Kind, lock: SharedLock, options: SharedOptions | undefined) {
    // A lock from an earlier release has neither `partHandle` nor `onHandleRead`.
    const lockHandle = lock.partHandle ?? lock.handle;
    super(kind, options, { words: mailboxWords, queues: 1, options: { lock: lockHandle } });
    this.#lock = lock;
  }

  /** @internal */
  override onHandleRead(): void {
    super.onHandleRead();
    this.#lock.onHandleRead?.();
  }

  /**
   * The body of `from`. It opens the lock as a part, unless the condition is open already.
   * @internal
   */
  protected static openWithLock<T extends object>(
    kind: string,
    handle: SharedHandle,
    make: (lock: SharedLock, options: SharedOptions) => T,
  ): T {
    return SharedCondition.open(kind, handle, (options: SharedOptions & { lock: SharedHandle }) => {
      const lock = SharedCondition.#openLock(options.lock);
      try {
        return make(lock, options);
      } catch (error) {
        lock.closePart();
        throw error;
      }
    });
  }

  static #openLock(handle: SharedHandle): SharedLock {
    return SharedCondition.open(handle?.kind, handle, (options) => new SharedLock(options), true);
  }

  /**
   * Gives up the lock, waits for a notification and takes the lock again. Only the lock's holder may
   * call it. A cancelled wait takes no notification, and rejects once it holds the lock again.
   */
  wait(options?: WaitOptions): Promise<void> {
    return new ConditionWait(this.#condition).run(options);
  }

  /** The same as `wait`, but blocking. A call that times out throws once it holds the lock again. */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.checkBlocking(options);
    const wait: SharedConditionWait = new ConditionWait(this.#condition);
    wait.begin();
    try {
      this.#waiters.waitSync(wait, options);
    } finally {
      // With no seat, it was refused before it gave the lock up.
      if (wait.seat !== undefined) {
        this.mutex[LEND_SHARED]().queue.waitSync(wait, { timeout: Infinity });
        wait.endLoan();
      }
    }
  }

  /**
   * Waits until `predicate` is true, checking it now and after each notification, under the lock.
   * `timeout` spans the whole call. A cancelled wait rejects once it holds the lock again.
   */
  async waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    await new ConditionWait(this.#condition).run(options, checkPredicate(predicate));
  }

  /** The same as `waitUntil`, but blocking. A call that times out throws once it holds the lock again. */
  waitUntilSync(predicate: () => unknown, options?: SyncWaitOptions): void {
    const timeout = this.#waiters.checkBlocking(options);
    const isMet = checkPredicate(predicate);
    new ConditionWait(this.#condition).begin();
    const deadline = now() + timeout;
    if (isMet()) return;
    for (;;) {
      try {
        this.waitSync({ timeout: Math.max(0, deadline - now()) });
      } catch (error) {
        throw error instanceof TimeoutError ? timedOut(this.waitContext.label, timeout) : error;
      }
      try {
        if (isMet()) return;
      } catch (error) {
        this.#condition.passOn();
        throw error;
      }
    }
  }

  /** Reclaims a dead thread from the lock too. The thread must have stopped for good. */
  override reclaim(threadId: number): void {
    super.reclaim(threadId);
    this.mutex.reclaim(threadId);
  }

  /**
   * Gives this thread's room back. Its pending waits reject, and later calls fail; `from` opens it
   * anew. A lock that was opened only for its conditions is closed with the last of them.
   */
  override close(): void {
    if (this.memory.isClosed) return;
    super.close();
    this.#lock.closePart();
  }

  /** @internal */
  protected get mutex(): SharedLock {
    return this.#lock;
  }

  /** @internal */
  protected wakeOne(): void {
    this.memory.checkOpen();
    this.#mail.signal();
    this.#waiters.serve();
  }

  /** @internal */
  protected wakeAll(): void {
    this.memory.checkOpen();
    this.#mail.sendAll();
    this.#waiters.serve();
  }
}
