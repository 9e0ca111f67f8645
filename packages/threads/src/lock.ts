// The lock is one word that names its holder's slot. Taking it and recording who took it are one
// step, so wherever a thread dies, `reclaim` knows whether it held the lock.

import type { Lockable, Waiter, WaitOptions } from '@asyncex/core';
import { DISPOSE, observer, withGuard, type QueueGroup } from '@asyncex/core/internal';
import {
  SharedPrimitive,
  type SharedHandle,
  type SharedOptions,
  type SharedWaitQueue,
  type SyncWaitOptions,
} from '@asyncex/core/shared';
import { withGuardSync, type SharedGuard } from './guard.js';

const HOLDER = 0;
const FREE = 0;
/** Free, and its last holder died. */
const ABANDONED = -1;

const holderWord = (slot: number): number => slot + 1;

/** How a condition reaches its lock. Registered, so it works between copies of the package. */
export const LEND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.lendShared');

/** One guard's hold. The lock keeps this and not the guard, so that a leaked guard is noticed. */
export interface Hold {
  wasAbandoned: boolean;
  /** Set while a condition wait has given the hold up, until that wait resumes. */
  loan: Loan | undefined;
}

/** A hold that a condition wait has given up. As a request, it asks for the hold back. */
export interface Loan {
  readonly hold: Hold;
  /** Called when the loan has to wait in the lock's queue. */
  onWait(waiter: Waiter | undefined): void;
  /** Called if the hold's guard is released meanwhile. */
  onRelease(): void;
}

/** A lock, as a condition sees it. */
export interface Lender {
  readonly group: QueueGroup;
  /** This thread's hold, if it has the lock. */
  readonly hold: Hold | undefined;
  readonly queue: SharedWaitQueue<Loan | undefined, SharedGuard | undefined>;
  readonly loans: Set<Loan>;
  /** Frees the lock, waking nobody and leaving the holder's guard as it is. */
  free(): void;
}

// Not derived from the core's guard: the call of `super` would be a quarter of an uncontended lock.
class LockGuard implements SharedGuard {
  #free: ((hold: Hold) => void) | undefined;
  readonly #hold: Hold;

  constructor(free: (hold: Hold) => void, hold: Hold) {
    this.#free = free;
    this.#hold = hold;
  }

  get isHeld(): boolean {
    return this.#free !== undefined;
  }

  // It can become true later, when a condition wait gets the lock back from a dead holder.
  get wasAbandoned(): boolean {
    return this.#hold.wasAbandoned;
  }

  release(): void {
    const free = this.#free;
    if (free === undefined) return;
    this.#free = undefined;
    observer()?.released(this);
    free(this.#hold);
  }

  [DISPOSE](): void {
    this.release();
  }
}

/** A mutual-exclusion lock between threads. It is not re-entrant. */
export class SharedLock extends SharedPrimitive<'SharedLock'> implements Lockable {
  readonly #words = this.memory.words;
  readonly #self = holderWord(this.memory.slot);
  readonly #loans = new Set<Loan>();
  #hold: Hold | undefined;
  #tookAbandoned = false;

  readonly #waiters = this.addSharedQueue<Loan | undefined, SharedGuard | undefined>({
    take: () => {
      const seen = Atomics.compareExchange(this.#words, HOLDER, FREE, this.#self);
      this.#tookAbandoned = seen === ABANDONED;
      return seen === FREE || (seen === ABANDONED && this.#takeAbandoned());
    },
    grant: (loan) => {
      const hold = (this.#hold = loan?.hold ?? { wasAbandoned: false, loan: undefined });
      hold.wasAbandoned ||= this.#tookAbandoned;
      return loan ? undefined : new LockGuard(this.#release, hold);
    },
    isOpen: () => !this.isLocked,
    onWait: (loan, _, waiter) => loan?.onWait(waiter),
    isPinned: (loan) => loan !== undefined,
    isBlockedBySelf: () => this.isHeldBy(this.memory.slot),
    claim: () => ({ mode: 'exclusive' }),
  });

  readonly #release = (hold: Hold): void => {
    hold.loan?.onRelease();
    // A guard released during its own condition wait must not free whoever holds the lock now.
    if (hold !== this.#hold) return;
    this.#free();
    this.#waiters.wake();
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
    return Atomics.load(this.#words, HOLDER) > FREE;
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
  [LEND](): Lender {
    return {
      group: this.group,
      hold: this.#hold,
      queue: this.#waiters,
      loans: this.#loans,
      free: () => this.#free(),
    };
  }

  /** @internal */
  protected override isHeldBy(slot: number): boolean {
    return Atomics.load(this.#words, HOLDER) === holderWord(slot);
  }

  /** @internal */
  protected override isInUse(): boolean {
    return super.isInUse() || this.#loans.size > 0;
  }

  /** @internal */
  protected override restore(slot: number): void {
    Atomics.compareExchange(this.#words, HOLDER, holderWord(slot), ABANDONED);
  }

  /** @internal */
  protected ownState(): object {
    return { isLocked: this.isLocked };
  }

  #takeAbandoned(): boolean {
    // If this fails, another thread has had the lock since, and its release wakes the line.
    return Atomics.compareExchange(this.#words, HOLDER, ABANDONED, this.#self) === ABANDONED;
  }

  #free(): void {
    this.#hold = undefined;
    Atomics.store(this.#words, HOLDER, FREE);
  }
}
