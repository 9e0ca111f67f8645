import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  BasicGuard,
  idleRule,
  LEND,
  LENDING,
  lineOf,
  Primitive,
  withGuard,
} from '@asyncex/core/internal';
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

  static readonly #rule: Rule<AsyncLock, Loan | undefined, Guard> = {
    ...LENDING,
    canGrant: (lock) => lock.#holder === FREE,
    grant(lock, loan) {
      if (!loan) lock.#guardCount++;
      lock.#holder = loan ? loan.ticket : ++lastTicket;
      return new BasicGuard(AsyncLock.#release, lock, lock.#holder);
    },
  };

  static readonly #idle = idleRule<AsyncLock>((lock) => lock.#guardCount === 0);

  static readonly #release = (lock: AsyncLock, ticket: number): void => {
    lock.#loans?.get(ticket)?.onRelease();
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
    return this.waitBy(AsyncLock.#rule, undefined, options);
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
    const queue = lineOf(this, AsyncLock.#rule);
    const loans = (this.#loans ??= new Map());
    return {
      group: this.waitContext,
      ticket: this.#holder,
      queue,
      loans,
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
