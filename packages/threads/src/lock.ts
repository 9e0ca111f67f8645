import type { Lockable, WaitOptions } from '@asyncex/core';
import { withGuard, type Lender, type Loan } from '@asyncex/core/internal';
import { CrossThreadGuard, withGuardSync, type SharedGuard, type HoldState } from './guard.js';
import { LockWord } from './memory/lock-word.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SharedWaitQueue, SyncWaitOptions } from './runtime/wait-queue.js';

/** The method that gives a shared lock's lender. Registered, so it works between copies. */
export const LEND_SHARED: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.lendStake');

/** A shared lock's ticket is its holder's state. */
export type Ticket = HoldState | undefined;

/** A lender whose hold a blocking call can ask back, too. */
export interface SharedLender extends Lender<Ticket> {
  readonly queue: SharedWaitQueue<Loan<Ticket> | undefined, SharedGuard | undefined>;
}

/**
 * A mutual-exclusion lock between threads. It is not re-entrant.
 * @example
 * ```ts
 * const { handle } = new SharedLock();
 * // On any thread that was sent the handle:
 * await SharedLock.from(handle).withLock(async () => console.log('One thread at a time'));
 * ```
 */
export class SharedLock extends SharedPrimitive<'SharedLock'> implements Lockable {
  readonly #word = this.mechanism(LockWord);
  readonly #loans = new Map<Ticket, Loan<Ticket>>();
  #holder: Ticket;

  readonly #waiters = this.addSharedQueue<Loan<Ticket> | undefined, SharedGuard | undefined>({
    take: () => this.#word.take(),
    grant: (loan) => {
      const state = (this.#holder = loan?.ticket ?? { wasAbandoned: false });
      state.wasAbandoned ||= this.#word.wasAbandoned;
      // The caller of a condition wait still has the guard that it began with.
      return loan ? undefined : new CrossThreadGuard(this.#release, state);
    },
    isOpen: () => !this.isLocked,
    onWait: (loan, _, waiter) => loan?.onWait(waiter),
    isPinned: (loan) => loan !== undefined,
    isBlockedBySelf: () => this.#word.isHeldBy(this.memory.slot),
    claim: () => ({ mode: 'exclusive' }),
  });

  readonly #release = (state: HoldState): void => {
    if (this.#loans.size > 0) this.#loans.get(state)?.onRelease();
    // A guard released during its own condition wait must not free whoever holds the lock now.
    if (state === this.#holder) this.#free();
  };

  /** Makes a lock that nobody holds. */
  constructor(options?: SharedOptions) {
    super('SharedLock', options, { words: () => 1, queues: 1 });
  }

  /** This thread's object for the lock that `handle` stands for. */
  static from(handle: SharedHandle<'SharedLock'>): SharedLock {
    return SharedLock.open('SharedLock', handle, (options) => new SharedLock(options));
  }

  /** Whether any thread holds the lock. */
  get isLocked(): boolean {
    return this.#word.isLocked;
  }

  /** Waits for the lock. A cancelled wait rejects and holds nothing. */
  lock(options?: WaitOptions): Promise<SharedGuard> {
    return this.#waiters.wait(undefined, options) as Promise<SharedGuard>;
  }

  /** Blocks until it has the lock. A call that times out throws and holds nothing. */
  lockSync(options?: SyncWaitOptions): SharedGuard {
    return this.#waiters.waitSync(undefined, options)!;
  }

  /** Takes the lock if it is free and no waiter is overdue. */
  tryLock(): SharedGuard | undefined {
    return this.#waiters.tryWait(undefined);
  }

  /** Runs `fn` under the lock and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(fn: (guard: SharedGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, options);
  }

  /** Blocks for the lock, and runs the synchronous `fn` under it. A timeout never calls `fn`. */
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T {
    return withGuardSync(() => this.lockSync(options), fn);
  }

  /** @internal */
  [LEND_SHARED](): SharedLender {
    return {
      group: this.waitContext,
      ticket: this.#holder,
      queue: this.#waiters,
      loans: this.#loans,
      free: () => this.#free(),
    };
  }

  /** @internal */
  protected override isInUse(): boolean {
    return super.isInUse() || this.#loans.size > 0;
  }

  /** @internal */
  protected ownState(): object {
    return { isLocked: this.isLocked };
  }

  #free(): void {
    // Once the thread's end has abandoned the hold, the lock may be another's.
    this.memory.checkOpen();
    this.#holder = undefined;
    this.#word.free();
    this.#waiters.wake();
  }
}
