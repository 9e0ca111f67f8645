import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { BasicGuard, idleRule, LEND, Primitive, withGuard } from '@asyncex/core/internal';
import type { Lender, Loan, Rule } from '@asyncex/core/internal';

const FREE = 0;
let lastTicket = FREE;

/**
 * A fair mutex: a lock that one task holds at a time. It is not reentrant, so a task that asks for
 * the lock while holding it waits for ever.
 * @example
 * ```ts
 * const lock = new AsyncLock();
 * await lock.withLock(async () => console.log('One at a time'), { timeout: 1000 });
 * ```
 */
export class AsyncLock extends Primitive<'AsyncLock'> implements Lockable {
  /**
   * A number, called a ticket, that is unique to the current acquisition of the lock. We store a
   * number and not the guard, so that a guard that the user drops can be garbage-collected and
   * reported as a leak.
   */
  #holder = FREE;
  #guardCount = 0;
  /**
   * The condition variable waits that have given up this lock for now. Each is keyed by the value
   * that `#holder` had when the wait began.
   */
  #loans: Map<number, Loan> | undefined;

  /**
   * Decides when the lock can be taken, and takes it. The `loan` argument is `undefined` for an
   * ordinary `lock()`. It is set when a task that waited on a condition variable is taking the lock
   * back.
   */
  static readonly #rule: Rule<AsyncLock, Loan | undefined, Guard | undefined> = {
    canGrant: (lock) => lock.#holder === FREE,
    grant(lock, loan) {
      lock.#holder = loan ? loan.ticket : ++lastTicket;
      // A task that is returning from a condition variable's wait still has its original guard, so
      // it needs no new guard.
      if (loan) return undefined;
      lock.#guardCount++;
      return new BasicGuard(AsyncLock.#release, lock, lock.#holder);
    },
    onWait: (_, loan, waiter) => loan?.onWait(waiter),
    // A condition variable's wait must end with the lock held, so `maxWaiters` and `cancelWaiters`
    // must not reject its request to take the lock back.
    isPinned: (_, loan) => loan !== undefined,
    claim: () => ({ mode: 'exclusive' }),
  };

  static readonly #idle = idleRule<AsyncLock>((lock) => lock.#guardCount === 0);

  static readonly #release = (lock: AsyncLock, ticket: number): void => {
    lock.#loans?.get(ticket)?.onRelease();
    // If this guard's owner gave up the lock to wait on a condition variable, another task may hold
    // the lock now. Unlock only if this guard is the current holder.
    if (ticket === lock.#holder) lock.#free();
    if (--lock.#guardCount === 0) lock.serveBy(AsyncLock.#idle);
  };

  /** Creates a lock that nobody holds. */
  constructor(options?: PrimitiveOptions) {
    super('AsyncLock', options);
  }

  /** Whether anyone holds the lock. */
  get isLocked(): boolean {
    return this.#holder !== FREE;
  }

  /** Waits for the lock and returns its guard. A cancelled wait rejects and holds nothing. */
  lock(options?: WaitOptions): Promise<Guard> {
    return this.waitBy(AsyncLock.#rule, undefined, options) as Promise<Guard>;
  }

  /** Takes the lock and returns its guard if the lock is free. Otherwise returns `undefined`. */
  tryLock(): Guard | undefined {
    return this.tryBy(AsyncLock.#rule, undefined);
  }

  /**
   * Runs `fn` with the lock held, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, options);
  }

  /**
   * Waits until every guard has been released and no task is waiting for the lock. This call does
   * not take the lock or delay other tasks, so it may wait for ever if the lock stays busy. A
   * cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncLock.#idle, undefined, options);
  }

  /** @internal */
  [LEND](): Lender {
    // Creating the queue calls the user's `order` function, which may throw. Create the queue
    // before the condition variable gives up the lock, so that an error leaves the lock held.
    const queue = this.queueBy(AsyncLock.#rule);
    return {
      context: this.waitContext,
      ticket: this.#holder,
      loans: (this.#loans ??= new Map()),
      queue: {
        wait: (loan, options) => this.waitBy(AsyncLock.#rule, loan, options),
        cancel: (waiter, reason) => queue.cancel(waiter, reason),
      },
      free: () => this.#free(),
    };
  }

  /** @internal */
  inspectState(): object {
    return { isLocked: this.isLocked };
  }

  #free(): void {
    this.#holder = FREE;
    this.serveBy(AsyncLock.#rule);
  }
}
