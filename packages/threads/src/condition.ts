import { TimeoutError, type WaitOptions } from '@asyncex/core';
import { checkPredicate, ConditionWait, timedOut, type Condition } from '@asyncex/core/internal';
import { now } from '@asyncex/core/shared';
import { LEND_SHARED, SharedLock, type Ticket } from './lock.js';
import { mailboxWords, Notifications } from './memory/notifications.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/**
 * One call that waits on a condition variable. While the call is waiting for a notification, `seat`
 * is its entry in the shared list of waiting threads.
 */
type SharedConditionWait = ConditionWait<Ticket> & { seat?: number | undefined };

/**
 * The base class of `SharedConditionVariable` and `SharedMonitor`. It implements giving up a lock,
 * waiting for a notification, and taking the lock again.
 */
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
      // The program may have closed the lock and opened it again, which creates a new object.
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
    super(kind, options, { words: mailboxWords, queues: 1, options: { lock: lock.partHandle } });
    this.#lock = lock;
  }

  /** @internal */
  override onHandleRead(): void {
    super.onHandleRead();
    this.#lock.onHandleRead();
  }

  /**
   * Implements `from`. If the condition is not open on this thread yet, this also opens its lock.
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
   * Gives up the lock, waits for a notification, and takes the lock again. Only the lock's holder
   * may call this. A cancelled wait does not use up a notification, and takes the lock again before
   * it rejects.
   */
  wait(options?: WaitOptions): Promise<void> {
    return new ConditionWait(this.#condition).run(options);
  }

  /**
   * Like `wait`, but blocks the thread. A call that times out takes the lock again before it
   * throws.
   */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.checkBlocking(options);
    const wait: SharedConditionWait = new ConditionWait(this.#condition);
    wait.begin();
    try {
      this.#waiters.waitSync(wait, options);
    } finally {
      // Take the lock back. If `seat` was never set, the wait failed before it gave up the lock, so
      // there is nothing to take back.
      if (wait.seat !== undefined) {
        this.mutex[LEND_SHARED]().queue.waitSync(wait, { timeout: Infinity });
        wait.endLoan();
      }
    }
  }

  /**
   * Waits until `predicate` returns true. The predicate is called at once and then after each
   * notification, always with the lock held. The `timeout` applies to the whole call. A cancelled
   * wait takes the lock again before it rejects.
   */
  async waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    await new ConditionWait(this.#condition).run(options, checkPredicate(predicate));
  }

  /**
   * Like `waitUntil`, but blocks the thread. A call that times out takes the lock again before it
   * throws.
   */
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

  /**
   * Cleans up after a dead thread, in both this object and its lock. Call it only when that thread
   * has definitely stopped.
   */
  override reclaim(threadId: number): void {
    super.reclaim(threadId);
    this.mutex.reclaim(threadId);
  }

  /**
   * Closes this object on this thread, which frees one of its `maxThreads` slots. This thread's
   * pending waits reject, and later calls on this object fail. To use the primitive again, get a
   * new object from `from`. If this thread opened the lock only indirectly, by opening condition
   * variables that use it, then closing the last of those also closes the lock.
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
