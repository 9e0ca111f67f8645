import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { BasicGuard, idleRule, LEND, Primitive, withGuard } from '@asyncex/core/internal';
import type { Lender, Loan, Rule } from '@asyncex/core/internal';

const FREE = 0;
let lastTicket = FREE;

/**
 * A fair mutual-exclusion lock. It is not re-entrant: locking it while holding it waits forever.
 * @example
 * ```ts
 * const lock = new AsyncLock();
 * await lock.withLock(async () => console.log('One at a time'), { timeout: 1000 });
 * ```
 */
export class AsyncLock extends Primitive<'AsyncLock'> implements Lockable {
  /** The ticket of the current hold. Keeping its guard would stop a leaked one from being noticed. */
  #holder = FREE;
  #guardCount = 0;
  /** The holds that were given up for a condition wait, and will ask for their ticket back. */
  #loans: Map<number, Loan> | undefined;

  /** A request is `undefined` for a new hold, or the loan of a condition wait that wants its hold back. */
  static readonly #rule: Rule<AsyncLock, Loan | undefined, Guard | undefined> = {
    canGrant: (lock) => lock.#holder === FREE,
    grant(lock, loan) {
      lock.#holder = loan ? loan.ticket : ++lastTicket;
      // The caller of a condition wait still has the guard that it began with.
      if (loan) return undefined;
      lock.#guardCount++;
      return new BasicGuard(AsyncLock.#release, lock, lock.#holder);
    },
    onWait: (_, loan, waiter) => loan?.onWait(waiter),
    // A condition wait must end with the lock held, so nothing may turn its request away.
    isPinned: (_, loan) => loan !== undefined,
    claim: () => ({ mode: 'exclusive' }),
  };

  static readonly #idle = idleRule<AsyncLock>((lock) => lock.#guardCount === 0);

  static readonly #release = (lock: AsyncLock, ticket: number): void => {
    lock.#loans?.get(ticket)?.onRelease();
    // A guard released during its own condition wait must not free whoever holds the lock now.
    if (ticket === lock.#holder) lock.#free();
    if (--lock.#guardCount === 0) lock.serveBy(AsyncLock.#idle);
  };

  /** Makes a lock that nobody holds. */
  constructor(options?: PrimitiveOptions) {
    super('AsyncLock', options);
  }

  /** Whether anyone holds the lock. */
  get isLocked(): boolean {
    return this.#holder !== FREE;
  }

  /** Waits for the lock. A cancelled wait rejects and holds nothing. */
  lock(options?: WaitOptions): Promise<Guard> {
    return this.waitBy(AsyncLock.#rule, undefined, options) as Promise<Guard>;
  }

  /** Takes the lock if it is free. */
  tryLock(): Guard | undefined {
    return this.tryBy(AsyncLock.#rule, undefined);
  }

  /** Runs `fn` under the lock and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, options);
  }

  /**
   * Waits until no guard is held and nobody waits for one. It takes nothing and holds nobody back,
   * so it may wait for ever on a busy lock. A cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncLock.#idle, undefined, options);
  }

  /** @internal */
  [LEND](): Lender {
    // Making a queue calls the user's `order`. If that throws, it must do so before the hold is lent.
    const queue = this.queueBy(AsyncLock.#rule);
    return {
      group: this.waitContext,
      ticket: this.#holder,
      loans: (this.#loans ??= new Map()),
      queue: {
        // A condition must get its hold back, so the lock's default `timeout` must not end this wait.
        // We turn the timeout off here because a condition from the first release does not do so.
        wait: (loan, options) =>
          this.waitBy(
            AsyncLock.#rule,
            loan,
            this.waitContext.defaults && { ...options, timeout: Infinity },
          ),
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
