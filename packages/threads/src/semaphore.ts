import type { Lockable, WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, withGuard } from '@asyncex/core/internal';
import {
  CrossThreadGuard,
  withGuardSync,
  type PermitHoldState,
  type SharedGuard,
} from './guard.js';
import { Ledger, ledgerWords } from './memory/ledger.js';
import { MAX_COUNT } from './memory/pair.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/** The options of {@link SharedSemaphore}. */
export interface SharedSemaphoreOptions extends SharedOptions {
  /** The most permits there can be, free or under a guard. Default, and at most, 2^31-1. */
  maxCount?: number | undefined;
}

/** The option that a wait for permits adds. */
export interface PermitCount {
  /** How many permits to take, all at once. Default 1. */
  count?: number | undefined;
}

interface SharedPermitRequest {
  readonly count: number;
  readonly isGuarded: boolean;
}

/**
 * A counting semaphore between threads. An overdue heavy waiter holds back the lighter ones.
 * @example
 * ```ts
 * const { handle } = new SharedSemaphore(4);
 * // On any thread that was sent the handle:
 * await SharedSemaphore.from(handle).withLock(async () => console.log('Four at a time'));
 * ```
 */
export class SharedSemaphore extends SharedPrimitive<'SharedSemaphore'> implements Lockable {
  readonly #ledger: Ledger;
  readonly #maxCount: number;
  readonly #initialCount: number;

  readonly #waiters = this.addSharedQueue<SharedPermitRequest, SharedGuard | boolean>({
    take: ({ count, isGuarded }) =>
      isGuarded ? this.#ledger.lend(this.memory.slot, count, count > 0) : this.#ledger.take(count),
    grant: ({ count, isGuarded }) =>
      !isGuarded ||
      new CrossThreadGuard(this.#repay, { count, wasAbandoned: this.#ledger.wasAbandoned }),
    // A request for no permits can pass even while none is free.
    isOpen: () => true,
    isBlockedBySelf: ({ count }) => count > this.#maxCount - this.#ledger.heldBy(this.memory.slot),
    claim: ({ count, isGuarded }) =>
      isGuarded ? { mode: 'permits', count, initialCount: this.#initialCount } : undefined,
  });

  readonly #repay = ({ count }: PermitHoldState): void => {
    // A guard of no permits does not keep the semaphore open, so there may be no slot.
    if (count === 0) return;
    this.#ledger.repay(this.memory.slot, count);
    this.#waiters.wake();
  };

  /** Makes a semaphore with `initialCount` free permits. */
  constructor(initialCount: number, options?: SharedSemaphoreOptions) {
    const { maxCount = MAX_COUNT } = checkOptions(options);
    checkCount('maxCount', maxCount, 1, MAX_COUNT);
    checkCount('initialCount', initialCount, 0, maxCount);
    const layout = { words: ledgerWords, queues: 1, options: { initialCount, maxCount } };
    super('SharedSemaphore', options, layout);
    this.#maxCount = maxCount;
    this.#initialCount = initialCount;
    this.#ledger = this.mechanism(Ledger, initialCount, 1);
  }

  /** This thread's object for the semaphore that `handle` stands for. */
  static from(handle: SharedHandle<'SharedSemaphore'>): SharedSemaphore {
    return SharedSemaphore.open(
      'SharedSemaphore',
      handle,
      (options: SharedSemaphoreOptions & { initialCount: number }) =>
        new SharedSemaphore(options.initialCount, options),
    );
  }

  /** How many permits are free. */
  get currentCount(): number {
    return this.#ledger.free;
  }

  /** Waits for permits, which `release` gives back. A cancelled wait rejects and takes none. */
  async wait(options?: WaitOptions & PermitCount): Promise<void> {
    await this.#waiters.waitPaced(this.#request(checkOptions(options).count, false), options);
  }

  /** Blocks for permits, which `release` gives back. A call that times out throws and takes none. */
  waitSync(options?: SyncWaitOptions & PermitCount): void {
    this.#waiters.waitSync(this.#request(checkOptions(options).count, false), options);
  }

  /** Takes `count` permits if they are free, and no waiter is on this thread or overdue. */
  tryWait(count?: number): boolean {
    return this.#waiters.tryWait(this.#request(count, false)) === true;
  }

  /** Adds permits. Going past `maxCount`, with the permits under guards counted, is a `RangeError`. */
  release(count: number = 1): void {
    checkCount('count', count);
    this.memory.checkOpen();
    if (!this.#ledger.add(count, this.#maxCount)) {
      const limit = `its maxCount of ${this.#maxCount}`;
      throw new RangeError(`Releasing ${count} would take ${this.waitContext.label} past ${limit}`);
    }
    this.#waiters.wake();
  }

  /** Waits for permits that the guard gives back. A cancelled wait rejects and takes none. */
  lock(options?: WaitOptions & PermitCount): Promise<SharedGuard> {
    try {
      const request = this.#request(checkOptions(options).count, true);
      return this.#waiters.wait(request, options) as Promise<SharedGuard>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Blocks for permits that the guard gives back. A call that times out throws and takes none. */
  lockSync(options?: SyncWaitOptions & PermitCount): SharedGuard {
    const request = this.#request(checkOptions(options).count, true);
    return this.#waiters.waitSync(request, options) as SharedGuard;
  }

  /** Takes `count` permits under a guard, if `tryWait` would. */
  tryLock(count?: number): SharedGuard | undefined {
    return this.#waiters.tryWait(this.#request(count, true)) as SharedGuard | undefined;
  }

  /** Runs `fn` with permits and returns them when it settles. A cancelled wait never calls `fn`. */
  withLock<T>(
    fn: (guard: SharedGuard) => T | PromiseLike<T>,
    options?: WaitOptions & PermitCount,
  ): Promise<T> {
    return withGuard(this, fn, options);
  }

  /** Blocks for permits, and runs the synchronous `fn` with them. A timeout never calls `fn`. */
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions & PermitCount): T {
    return withGuardSync(() => this.lockSync(options), fn);
  }

  /** @internal */
  protected ownState(): object {
    return { currentCount: this.currentCount };
  }

  #request(count: number = 1, isGuarded: boolean): SharedPermitRequest {
    checkCount('count', count, 0, this.#maxCount);
    return { count, isGuarded };
  }
}
