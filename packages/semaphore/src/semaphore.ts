import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  cancelAborted,
  checkCount,
  checkOptions,
  checkPermitsExist,
  Primitive,
  BasicGuard,
  idleRule,
  waitersOf,
  withGuard,
  type Rule,
} from '@asyncex/core/internal';

/** The options of {@link AsyncSemaphore}. */
export interface SemaphoreOptions extends PrimitiveOptions {
  /**
   * The most permits that the semaphore can have, counting both free permits and those held by
   * guards. Default: the largest safe integer.
   */
  maxCount?: number | undefined;
}

/** The options of a wait for permits. */
export interface SemaphoreWaitOptions extends WaitOptions {
  /** How many permits to take, all at once. Default 1. */
  count?: number | undefined;
}

interface PermitRequest {
  readonly count: number;
  readonly isGuarded: boolean;
}

const ONE: PermitRequest = { count: 1, isGuarded: false };
const ONE_GUARDED: PermitRequest = { count: 1, isGuarded: true };

/**
 * A fair semaphore: it has a number of permits, and a task waits until it can take the permits it
 * needs. Waiters go in order, so a task that needs many permits also delays smaller requests behind
 * it.
 * @example
 * ```ts
 * const connections = new AsyncSemaphore(10);
 * await connections.withLock(async () => console.log('Ten at a time'));
 * ```
 */
export class AsyncSemaphore extends Primitive<'AsyncSemaphore'> implements Lockable {
  readonly #maxCount: number;
  #limit: number;
  #count: number;
  /**
   * How many permits are held by guards. They count towards `maxCount`, so that releasing a guard
   * can never take the semaphore past `maxCount`.
   */
  #guarded = 0;
  /**
   * The number of unreleased guards, plus the number of waits for a guard. `waitUntilIdle` waits
   * for this to reach 0.
   */
  #users = 0;
  /**
   * No wait for a guard asks for more permits than this. It saves `setLimit` from looking at every
   * waiter each time.
   */
  #largestWait = 0;

  static readonly #rule: Rule<AsyncSemaphore, PermitRequest, Guard | undefined> = {
    canGrant: (semaphore, { count }) => count <= semaphore.#count,
    grant(semaphore, { count, isGuarded }, hasWaited) {
      semaphore.#count -= count;
      if (!isGuarded) return undefined;
      if (!hasWaited) semaphore.#users++;
      semaphore.#guarded += count;
      return new BasicGuard(AsyncSemaphore.#releaseGuarded, semaphore, count);
    },
    onWait(semaphore, { count, isGuarded }) {
      if (!isGuarded) return;
      semaphore.#users++;
      semaphore.#largestWait = Math.max(semaphore.#largestWait, count);
    },
    onLeave: (semaphore, { isGuarded }) => isGuarded && semaphore.#endUse(),
    claim: (semaphore, { count, isGuarded }) =>
      isGuarded ? { mode: 'permits', count, initialCount: semaphore.#limit } : undefined,
  };

  static readonly #idle = idleRule<AsyncSemaphore>((semaphore) => semaphore.#users === 0);

  static readonly #releaseGuarded = (semaphore: AsyncSemaphore, count: number): void => {
    semaphore.#guarded -= count;
    semaphore.#add(count);
    semaphore.#endUse();
  };

  /**
   * Creates a semaphore with `initialCount` free permits. Passing `Infinity` gives it `maxCount`
   * permits.
   */
  constructor(initialCount: number, options?: SemaphoreOptions) {
    super('AsyncSemaphore', options);
    const { maxCount = Number.MAX_SAFE_INTEGER } = checkOptions(options);
    checkCount('maxCount', maxCount, 1);
    this.#maxCount = maxCount;
    this.#count = this.#limit = this.#checkedLimit('initialCount', initialCount);
  }

  /**
   * How many permits are free. This is negative if `setLimit` or `reduce` removed more permits than
   * were free.
   */
  get currentCount(): number {
    return this.#count;
  }

  /**
   * How many permits are held through `lock`, `tryLock` or `withLock`. Permits taken by `wait` are
   * not counted, because they have no guard.
   */
  get activeCount(): number {
    return this.#guarded;
  }

  /**
   * The constructor's `initialCount`, or the last value given to `setLimit`. No other method
   * changes this value.
   */
  get limit(): number {
    return this.#limit;
  }

  /**
   * Waits for `options.count` permits (default 1) and takes them. This method returns no guard, so
   * you must call `release` to give the permits back. A cancelled wait rejects and takes no
   * permits.
   */
  wait(options?: SemaphoreWaitOptions): Promise<void> {
    return this.#acquire(ONE, options) as Promise<void>;
  }

  /**
   * Takes `count` permits if they are free and no task is waiting. Returns whether it took them.
   */
  tryWait(count: number = 1): boolean {
    checkCount('count', count, 0, this.#maxCount);
    if (this.isAwaitedBy(AsyncSemaphore.#rule) || count > this.#count) return false;
    this.#count -= count;
    return true;
  }

  /**
   * Adds `count` permits. Throws a `RangeError` if the free permits plus those held by guards would
   * exceed `maxCount`.
   */
  release(count: number = 1): void {
    checkCount('count', count);
    if (count > this.#room) throw this.#pastMaxCount(`Releasing a count of ${count}`);
    this.#add(count);
  }

  /**
   * Waits for permits, and returns a guard that gives them back when it is released. A cancelled
   * wait rejects and takes no permits.
   *
   * A `count` that is above `limit`, and also above the permits that are free or held by guards,
   * rejects with a `RangeError`. That check is skipped while `limit` is 0.
   */
  lock(options?: SemaphoreWaitOptions): Promise<Guard> {
    return this.#acquire(ONE_GUARDED, options) as Promise<Guard>;
  }

  /**
   * Takes `count` permits and returns their guard, if they are free and no task is waiting.
   * Otherwise returns `undefined`.
   */
  tryLock(count: number = 1): Guard | undefined {
    checkCount('count', count, 0, this.#maxCount);
    return this.tryBy(AsyncSemaphore.#rule, { count, isGuarded: true });
  }

  /**
   * Takes permits, runs `fn`, and gives the permits back when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withLock<T>(
    fn: (guard: Guard) => T | PromiseLike<T>,
    options?: SemaphoreWaitOptions,
  ): Promise<T> {
    return withGuard(this, fn, options);
  }

  /**
   * Waits until every guard has been released and no task is waiting for a guard. Permits taken by
   * `wait` have no guard, so they are ignored. This call takes no permits and does not delay other
   * tasks. A cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncSemaphore.#idle, undefined, options);
  }

  /**
   * Removes `count` permits at once, which can make `currentCount` negative. Tasks keep the permits
   * that they hold, and `maxCount` does not change.
   */
  reduce(count: number): void {
    checkCount('count', count, 0, Number.MAX_SAFE_INTEGER + Math.min(this.#count, 0));
    this.#count -= count;
  }

  /**
   * Changes `limit`, and adds the difference to `currentCount`. Tasks keep the permits that they
   * hold, so a lower limit takes effect as they release them. A limit of 0 pauses the semaphore,
   * and `Infinity` sets the limit to `maxCount`. A waiting call that `lock` would now refuse for
   * its `count` rejects with a `RangeError`.
   */
  setLimit(limit: number): void {
    const checked = this.#checkedLimit('limit', limit);
    const difference = checked - this.#limit;
    if (difference > this.#room) throw this.#pastMaxCount(`A limit of ${checked}`);
    if (difference < 0) this.reduce(-difference);
    this.#limit = checked;
    if (difference > 0) this.#count += difference;
    if (this.#largestWait > this.#mostGuarded) this.#rejectTooLarge();
    this.serveBy(AsyncSemaphore.#rule);
  }

  /** @internal */
  inspectState(): object {
    return { currentCount: this.#count };
  }

  /** How many more permits `maxCount` allows. */
  get #room(): number {
    // Add first. `#count` can be negative, and subtracting it alone could pass 2^53 and be rounded.
    return this.#maxCount - (this.#count + this.#guarded);
  }

  /** The largest `count` for which a task may wait for a guard. */
  get #mostGuarded(): number {
    return this.#limit === 0 ? Infinity : Math.max(this.#limit, this.#count + this.#guarded);
  }

  #rejectTooLarge(): void {
    const queue = this.queueBy(AsyncSemaphore.#rule);
    const most = this.#mostGuarded;
    // A waiter that has already aborted must reject with its signal's reason.
    cancelAborted(queue);
    this.#largestWait = 0;
    for (const waiter of [...waitersOf(queue)]) {
      const { count, isGuarded } = waiter.request;
      if (!isGuarded) continue;
      try {
        checkPermitsExist(count, most, this.waitContext.label);
        this.#largestWait = Math.max(this.#largestWait, count);
      } catch (error) {
        queue.cancel(waiter, error);
      }
    }
  }

  #pastMaxCount(change: string): RangeError {
    return new RangeError(
      `${change} would take ${this.waitContext.label} past its maxCount of ${this.#maxCount}`,
    );
  }

  #checkedLimit(name: string, limit: number): number {
    if (limit === Infinity) return this.#maxCount;
    checkCount(name, limit, 0, this.#maxCount);
    return limit;
  }

  #acquire(one: PermitRequest, options: SemaphoreWaitOptions | undefined): Promise<unknown> {
    if (options === undefined) return this.waitBy(AsyncSemaphore.#rule, one);
    try {
      const { count = 1 } = checkOptions(options);
      checkCount('count', count, 0, this.#maxCount);
      if (one.isGuarded && count > this.#limit) {
        checkPermitsExist(count, this.#mostGuarded, this.waitContext.label);
      }
      return this.waitBy(AsyncSemaphore.#rule, { count, isGuarded: one.isGuarded }, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #endUse(): void {
    if (--this.#users === 0) this.serveBy(AsyncSemaphore.#idle);
  }

  #add(count: number): void {
    this.#count += count;
    this.serveBy(AsyncSemaphore.#rule);
  }
}
