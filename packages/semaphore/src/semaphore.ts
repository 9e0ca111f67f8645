import type { Guard, Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkOptions,
  Primitive,
  ReleaseOnce,
  withGuard,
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

interface Request {
  readonly count: number;
  readonly isGuarded: boolean;
}

const ONE: Request = { count: 1, isGuarded: false };
const ONE_GUARDED: Request = { count: 1, isGuarded: true };

/** A fair counting semaphore. A waiter that needs many permits holds back the lighter ones behind it. */
export class AsyncSemaphore extends Primitive implements Lockable {
  readonly #initialCount: number;
  readonly #maxCount: number;
  #count: number;
  /** Permits that guards will return. Room is kept for them, so releasing a guard cannot fail. */
  #guarded = 0;

  readonly #waiters = this.addQueue<Request, Guard | undefined>({
    canGrant: ({ count }) => count <= this.#count,
    grant: ({ count, isGuarded }) => {
      this.#count -= count;
      if (!isGuarded) return undefined;
      this.#guarded += count;
      return new ReleaseOnce(this.#releaseGuarded, count);
    },
    claim: ({ count, isGuarded }) =>
      isGuarded ? { mode: 'permits', count, initialCount: this.#initialCount } : undefined,
  });

  readonly #releaseGuarded = (count: number): void => {
    this.#guarded -= count;
    this.#add(count);
  };

  /** Makes a semaphore with `initialCount` free permits. */
  constructor(initialCount: number, options?: SemaphoreOptions) {
    super('AsyncSemaphore', options);
    const { maxCount = Number.MAX_SAFE_INTEGER } = checkOptions(options);
    checkCount('maxCount', maxCount, 1);
    checkCount('initialCount', initialCount, 0, maxCount);
    this.#maxCount = maxCount;
    this.#count = this.#initialCount = initialCount;
  }

  /** How many permits are free. Negative after `reduce` took more than were free. */
  get currentCount(): number {
    return this.#count;
  }

  /** Waits for permits, which `release` gives back. A cancelled wait rejects and takes none. */
  wait(options?: SemaphoreWaitOptions): Promise<void> {
    return this.#acquire(ONE, options) as Promise<void>;
  }

  /** Takes `count` permits if they are free and nobody waits. */
  tryWait(count: number = 1): boolean {
    checkCount('count', count, 0, this.#maxCount);
    if (this.waiterCount > 0 || count > this.#count) return false;
    this.#count -= count;
    return true;
  }

  /** Adds permits. Going past `maxCount`, with the permits under guards counted, is a `RangeError`. */
  release(count: number = 1): void {
    checkCount('count', count);
    if (count > this.#maxCount - this.#count - this.#guarded) {
      throw new RangeError(
        `Releasing a count of ${count} would take ${this.group.label} past its maxCount of ${this.#maxCount}`,
      );
    }
    this.#add(count);
  }

  /** Waits for permits that the guard gives back. A cancelled wait rejects and takes none. */
  lock(options?: SemaphoreWaitOptions): Promise<Guard> {
    return this.#acquire(ONE_GUARDED, options) as Promise<Guard>;
  }

  /** Takes `count` permits under a guard, if they are free and nobody waits. */
  tryLock(count: number = 1): Guard | undefined {
    checkCount('count', count, 0, this.#maxCount);
    return this.#waiters.tryWait({ count, isGuarded: true });
  }

  /** Runs `fn` with permits and returns them when it settles. A cancelled wait never calls `fn`. */
  withLock<T>(
    fn: (guard: Guard) => T | PromiseLike<T>,
    options?: SemaphoreWaitOptions,
  ): Promise<T> {
    return withGuard(this, fn, options);
  }

  /** Removes permits without waiting for them. Holders keep theirs, and `maxCount` stays. */
  reduce(count: number): void {
    checkCount('count', count, 0, Number.MAX_SAFE_INTEGER + Math.min(this.#count, 0));
    this.#count -= count;
  }

  /** @internal */
  protected state(): object {
    return { currentCount: this.#count };
  }

  #acquire(one: Request, options: SemaphoreWaitOptions | undefined): Promise<unknown> {
    if (options === undefined) return this.#waiters.wait(one);
    try {
      const { count = 1 } = checkOptions(options);
      checkCount('count', count, 0, this.#maxCount);
      return this.#waiters.wait({ count, isGuarded: one.isGuarded }, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #add(count: number): void {
    this.#count += count;
    this.#waiters.serve();
  }
}
