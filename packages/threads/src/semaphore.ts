import type { Lockable, WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, checkPermitsExist, withGuard } from '@asyncex/core/internal';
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
  /**
   * The most permits that the semaphore can have, counting both free permits and those held by
   * guards. The default is 2^31-1, which is also the largest allowed value.
   */
  maxCount?: number | undefined;
}

/** The extra option of a wait for permits. */
export interface PermitCount {
  /** How many permits to take, all at once. Default 1. */
  count?: number | undefined;
}

interface SharedPermitRequest {
  readonly count: number;
  readonly isGuarded: boolean;
}

/**
 * A semaphore that threads share. Once a request for many permits has waited for 1 ms, smaller
 * requests from other threads wait behind it.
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
      new CrossThreadGuard(this.#repay, {
        count,
        wasAbandoned: this.#ledger.wasAbandoned,
        isUnaware: false,
      }),
    // This is always true, because a request for zero permits can succeed even when no permit is
    // free.
    isOpen: () => true,
    isBlockedBySelf: ({ count }) => count > this.#maxCount - this.#ledger.heldBy(this.memory.slot),
    claim: ({ count, isGuarded }) =>
      isGuarded ? { mode: 'permits', count, initialCount: this.#initialCount } : undefined,
  });

  readonly #repay = ({ count }: PermitHoldState): void => {
    // This thread can close the semaphore while it has a guard for zero permits, and reading
    // `memory.slot` below would then throw.
    if (count === 0) return;
    this.#ledger.repay(this.memory.slot, count);
    this.#waiters.wake();
  };

  /** Creates a semaphore with `initialCount` free permits. */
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

  /**
   * Opens the semaphore on this thread, from the `handle` that another thread sent. If it is
   * already open here, this returns the same object.
   */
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

  /**
   * Waits for permits and takes them. No guard is returned, so only a call to `release` gives the
   * permits back. A cancelled wait rejects and takes no permits.
   */
  async wait(options?: WaitOptions & PermitCount): Promise<void> {
    await this.#waiters.waitPaced(this.#request(checkOptions(options).count, false), options);
  }

  /** Like `wait`, but blocks the thread. A call that times out throws and takes no permits. */
  waitSync(options?: SyncWaitOptions & PermitCount): void {
    this.#waiters.waitSync(this.#request(checkOptions(options).count, false), options);
  }

  /**
   * Takes `count` permits without waiting, and returns whether it did. It returns false if the
   * permits are not free, if a task on this thread is waiting, or if another thread has been
   * waiting for more than 1 ms.
   */
  tryWait(count?: number): boolean {
    return this.#waiters.tryWait(this.#request(count, false)) === true;
  }

  /**
   * Adds `count` permits. Throws a `RangeError` if the free permits plus those held by guards would
   * exceed `maxCount`.
   */
  release(count: number = 1): void {
    checkCount('count', count);
    this.memory.checkOpen();
    if (!this.#ledger.add(count, this.#maxCount)) {
      const limit = `its maxCount of ${this.#maxCount}`;
      throw new RangeError(`Releasing ${count} would take ${this.waitContext.label} past ${limit}`);
    }
    this.#waiters.wake();
  }

  /**
   * Waits for permits, and returns a guard that gives them back when it is released. A cancelled
   * wait rejects and takes no permits.
   *
   * A `count` that is above `initialCount`, and also above the permits that are free or held by
   * guards, rejects with a `RangeError`. That check is skipped if `initialCount` was 0.
   */
  lock(options?: WaitOptions & PermitCount): Promise<SharedGuard> {
    try {
      return this.#waiters.wait(this.#lockRequest(options), options) as Promise<SharedGuard>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like `lock`, but blocks the thread. A call that times out throws and takes no permits. */
  lockSync(options?: SyncWaitOptions & PermitCount): SharedGuard {
    return this.#waiters.waitSync(this.#lockRequest(options), options) as SharedGuard;
  }

  /**
   * Like `tryWait`, but returns a guard for the permits, or `undefined` if it could not take them.
   */
  tryLock(count?: number): SharedGuard | undefined {
    return this.#waiters.tryWait(this.#request(count, true)) as SharedGuard | undefined;
  }

  /**
   * Takes permits, runs `fn`, and gives the permits back when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withLock<T>(
    fn: (guard: SharedGuard) => T | PromiseLike<T>,
    options?: WaitOptions & PermitCount,
  ): Promise<T> {
    return withGuard(this, fn, options);
  }

  /**
   * Like `withLock`, but blocks the thread, and `fn` must be synchronous. A call that times out
   * never calls `fn`.
   */
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions & PermitCount): T {
    return withGuardSync(() => this.lockSync(options), fn);
  }

  /** @internal */
  protected ownState(): object {
    return { currentCount: this.currentCount };
  }

  #lockRequest(options: PermitCount | undefined): SharedPermitRequest {
    const request = this.#request(checkOptions(options).count, true);
    const limit = this.#initialCount;
    if (limit > 0 && request.count > limit) {
      checkPermitsExist(request.count, Math.max(limit, this.#ledger.total), this.waitContext.label);
    }
    return request;
  }

  #request(count: number = 1, isGuarded: boolean): SharedPermitRequest {
    checkCount('count', count, 0, this.#maxCount);
    return { count, isGuarded };
  }
}
