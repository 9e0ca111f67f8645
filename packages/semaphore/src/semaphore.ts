import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkOptions,
  Primitive,
  BasicGuard,
  idleRule,
  withGuard,
  type Rule,
} from '@asyncex/core/internal';

/** The options of {@link AsyncSemaphore}. */
export interface SemaphoreOptions extends PrimitiveOptions {
  /** The most permits there can be, free or under a guard. Default: the largest safe integer. */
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
 * A fair counting semaphore. A waiter that needs many permits holds back the lighter ones behind it.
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
  /** Permits that guards will return. Room is kept for them, so releasing a guard cannot fail. */
  #guarded = 0;
  /** The guards that are held, and the waits for one. */
  #users = 0;

  static readonly #rule: Rule<AsyncSemaphore, PermitRequest, Guard | undefined> = {
    canGrant: (semaphore, { count }) => count <= semaphore.#count,
    grant(semaphore, { count, isGuarded }, hasWaited) {
      semaphore.#count -= count;
      if (!isGuarded) return undefined;
      if (!hasWaited) semaphore.#users++;
      semaphore.#guarded += count;
      return new BasicGuard(AsyncSemaphore.#releaseGuarded, semaphore, count);
    },
    onWait: (semaphore, { isGuarded }) => isGuarded && semaphore.#users++,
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

  /** Makes a semaphore with `initialCount` free permits. `Infinity` stands for `maxCount`. */
  constructor(initialCount: number, options?: SemaphoreOptions) {
    super('AsyncSemaphore', options);
    const { maxCount = Number.MAX_SAFE_INTEGER } = checkOptions(options);
    checkCount('maxCount', maxCount, 1);
    this.#maxCount = maxCount;
    this.#count = this.#limit = this.#checkedLimit('initialCount', initialCount);
  }

  /** How many permits are free. Negative after `setLimit` or `reduce` took more than were free. */
  get currentCount(): number {
    return this.#count;
  }

  /** How many permits are held by guards. Permits taken by `wait` have no guard, and do not count. */
  get activeCount(): number {
    return this.#guarded;
  }

  /** The `initialCount`, or the last value given to `setLimit`. Nothing else changes it. */
  get limit(): number {
    return this.#limit;
  }

  /** Waits for permits, which `release` gives back. A cancelled wait rejects and takes none. */
  wait(options?: SemaphoreWaitOptions): Promise<void> {
    return this.#acquire(ONE, options) as Promise<void>;
  }

  /** Takes `count` permits if they are free and nobody waits. */
  tryWait(count: number = 1): boolean {
    checkCount('count', count, 0, this.#maxCount);
    if (this.isAwaitedBy(AsyncSemaphore.#rule) || count > this.#count) return false;
    this.#count -= count;
    return true;
  }

  /** Adds permits. Going past `maxCount`, with the permits under guards counted, is a `RangeError`. */
  release(count: number = 1): void {
    checkCount('count', count);
    if (count > this.#room) throw this.#pastMaxCount(`Releasing a count of ${count}`);
    this.#add(count);
  }

  /** Waits for permits that the guard gives back. A cancelled wait rejects and takes none. */
  lock(options?: SemaphoreWaitOptions): Promise<Guard> {
    return this.#acquire(ONE_GUARDED, options) as Promise<Guard>;
  }

  /** Takes `count` permits under a guard, if they are free and nobody waits. */
  tryLock(count: number = 1): Guard | undefined {
    checkCount('count', count, 0, this.#maxCount);
    return this.tryBy(AsyncSemaphore.#rule, { count, isGuarded: true });
  }

  /** Runs `fn` with permits and returns them when it settles. A cancelled wait never calls `fn`. */
  withLock<T>(
    fn: (guard: Guard) => T | PromiseLike<T>,
    options?: SemaphoreWaitOptions,
  ): Promise<T> {
    return withGuard(this, fn, options);
  }

  /**
   * Waits until no guard is held and nobody waits for one. Permits taken by `wait` have no guard, and
   * do not count. It takes nothing and holds nobody back. A cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncSemaphore.#idle, undefined, options);
  }

  /** Removes permits without waiting for them. Holders keep theirs, and `maxCount` stays. */
  reduce(count: number): void {
    checkCount('count', count, 0, Number.MAX_SAFE_INTEGER + Math.min(this.#count, 0));
    this.#count -= count;
  }

  /**
   * Changes `limit`, and adds the difference to `currentCount`. Holders keep their permits, so a lower
   * limit takes effect as they release. 0 pauses the semaphore, and `Infinity` stands for `maxCount`.
   */
  setLimit(limit: number): void {
    const checked = this.#checkedLimit('limit', limit);
    const difference = checked - this.#limit;
    if (difference > this.#room) throw this.#pastMaxCount(`A limit of ${checked}`);
    if (difference < 0) this.reduce(-difference);
    this.#limit = checked;
    if (difference > 0) this.#add(difference);
  }

  /** @internal */
  inspectState(): object {
    return { currentCount: this.#count };
  }

  /** How many more permits `maxCount` allows. */
  get #room(): number {
    return this.#maxCount - this.#count - this.#guarded;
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
