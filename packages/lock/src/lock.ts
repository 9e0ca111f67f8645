import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  LEND,
  Primitive,
  ReleaseOnce,
  withGuard,
  type Lender,
  type Loan,
} from '@asyncex/core/internal';

const FREE = 0;

/** A fair mutual-exclusion lock. It is not re-entrant: locking it while holding it waits forever. */
export class AsyncLock extends Primitive implements Lockable {
  // Each hold has a ticket. Keeping the guard itself would stop a leaked one from being noticed.
  #holder = FREE;
  #lastTicket = FREE;
  #loans: Map<number, Loan> | undefined;

  readonly #waiters = this.addQueue<Loan | undefined, Guard | undefined>({
    canGrant: () => this.#holder === FREE,
    grant: (loan) => {
      this.#holder = loan ? loan.ticket : ++this.#lastTicket;
      return loan ? undefined : new ReleaseOnce(this.#release, this.#holder);
    },
    onWait: (loan, waiter) => loan?.onWait(waiter),
    isPinned: (loan) => loan !== undefined,
    claim: () => ({ mode: 'exclusive' }),
  });

  readonly #release = (ticket: number): void => {
    this.#loans?.get(ticket)?.onRelease();
    // A guard released during its own condition wait must not free whoever holds the lock now.
    if (ticket === this.#holder) this.#free();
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
    return this.#waiters.wait(undefined, options) as Promise<Guard>;
  }

  /** Takes the lock if it is free. */
  tryLock(): Guard | undefined {
    return this.#waiters.tryWait(undefined);
  }

  /** Runs `fn` under the lock and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, options);
  }

  /** @internal */
  [LEND](): Lender {
    return {
      group: this.group,
      ticket: this.#holder,
      queue: this.#waiters,
      loans: (this.#loans ??= new Map()),
      free: () => this.#free(),
    };
  }

  /** @internal */
  protected state(): object {
    return { isLocked: this.isLocked };
  }

  #free(): void {
    this.#holder = FREE;
    this.#waiters.serve();
  }
}
