import type { Lockable, WaitOptions } from '@asyncex/core';
import type { Lender, Loan } from '@asyncex/core/internal';
import {
  abandonedError,
  CrossThreadGuard,
  withGuardSync,
  withSharedGuard,
  type SharedGuard,
  type HoldState,
} from './guard.js';
import { LockWord } from './memory/lock-word.js';
import { BUILD_ID } from './runtime/build-id.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SharedWaitQueue, SyncWaitOptions } from './runtime/wait-queue.js';

/**
 * The key of the method that returns a shared lock's `Lender`, through which a condition variable
 * gives up and retakes the lock. Every copy of this build has the same key.
 */
export const LEND_SHARED: unique symbol = /* @__PURE__ */ Symbol.for(
  `asyncex.lendShared.${BUILD_ID}`,
);

/** Identifies one acquisition of a shared lock. Tickets are compared by object identity. */
export type Ticket = HoldState | undefined;

/**
 * Lets a condition variable give up the lock and take it back. Unlike the queue of an ordinary
 * `Lender`, this `queue` also has `waitSync`, with which a blocking call takes the lock back.
 */
export interface SharedLender extends Lender<Ticket> {
  readonly queue: SharedWaitQueue<Loan<Ticket> | undefined, SharedGuard | undefined>;
}

/**
 * A mutex that threads share: one task on one thread holds it at a time. It is not reentrant.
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
      const state = (this.#holder = loan?.ticket ?? { wasAbandoned: false, isUnaware: false });
      if (this.#word.wasAbandoned) state.wasAbandoned = state.isUnaware = true;
      // A `loan` means that a caller is taking the lock back after waiting on a condition variable.
      // That caller still has its original guard, so it needs no new one.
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
    // This guard's owner may have given up the lock to wait on a condition variable, and another
    // task may hold the lock now. So free the lock only if this guard is the current holder.
    if (state === this.#holder) this.#free();
    if (state.isUnaware) throw abandonedError(this.waitContext.label);
  };

  /** Creates a lock that nobody holds. */
  constructor(options?: SharedOptions) {
    super('SharedLock', options, { words: () => 1, queues: 1 });
  }

  /**
   * Opens the lock on this thread, from the `handle` that another thread sent. If it is already
   * open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedLock'>): SharedLock {
    return SharedLock.open('SharedLock', handle, (options) => new SharedLock(options));
  }

  /** Whether any thread holds the lock. */
  get isLocked(): boolean {
    return this.#word.isLocked;
  }

  /** Waits for the lock and returns its guard. A cancelled wait rejects and holds nothing. */
  lock(options?: WaitOptions): Promise<SharedGuard> {
    return this.#waiters.wait(undefined, options) as Promise<SharedGuard>;
  }

  /**
   * Blocks the thread until it has the lock, and returns the guard. A call that times out throws
   * and holds nothing.
   */
  lockSync(options?: SyncWaitOptions): SharedGuard {
    return this.#waiters.waitSync(undefined, options)!;
  }

  /**
   * Takes the lock and returns its guard if the lock is free, unless another thread has been
   * waiting for it for more than 1 ms. Otherwise returns `undefined`.
   */
  tryLock(): SharedGuard | undefined {
    return this.#waiters.tryWait(undefined);
  }

  /**
   * Runs `fn` with the lock held, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`. If the last holder died, and `fn` does not read `guard.wasAbandoned`, this rejects
   * with an `InvalidStateError` after `fn` has run.
   */
  withLock<T>(fn: (guard: SharedGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withSharedGuard(this, fn, options);
  }

  /**
   * Like `withLock`, but blocks the thread, and `fn` must be synchronous. A call that times out
   * never calls `fn`.
   */
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T {
    return withGuardSync(() => this.lockSync(options), fn);
  }

  /** @internal */
  [LEND_SHARED](): SharedLender {
    return {
      context: this.waitContext,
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
    // If this thread is exiting, its locks have already been freed, and another thread may hold
    // this one. `checkOpen` then throws, so that we do not free the lock under that thread.
    this.memory.checkOpen();
    this.#holder = undefined;
    this.#word.free();
    this.#waiters.wake();
  }
}
