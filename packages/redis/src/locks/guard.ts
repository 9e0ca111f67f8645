import { InvalidStateError, type Guard } from '@asyncex/core';
import { ASYNC_DISPOSE, callHolding, checkTask, DISPOSE, observer } from '@asyncex/core/internal';
import type { LockClaim } from './claim.js';
import type { Lease } from '../connection/lease.js';

/**
 * The guard of a lock on Redis. Release it with `await using`, or await `release` in a `finally`
 * block.
 */
export interface RedisGuard extends Guard, AsyncDisposable {
  /**
   * Releases the lock, and resolves once the server has answered. If the server cannot be reached,
   * the promise resolves within a second, and the release goes on in the background until the lease
   * runs out. It never rejects, and a second call has no further effect. The function is bound to
   * its guard, so you can pass it as a callback.
   */
  release: () => Promise<void>;
  /** True until the guard is released or its lease is lost. */
  readonly isHeld: boolean;
  /**
   * A fencing token: a number that is higher than that of every earlier holder of this lock. A
   * database can use it to refuse a write from a holder whose lease has run out.
   */
  readonly fence: number;
  /**
   * Aborts with a `LeaseLostError` if the lease may have been lost. The signal aborts before the
   * server could give the lock to another process.
   */
  readonly signal: AbortSignal;
}

/** The error for using a guard wrongly. `problem` completes the message "A guard of NAME …". */
export function misuse({ label }: { readonly label: string }, problem: string): InvalidStateError {
  return new InvalidStateError(`A guard of ${label} ${problem}`);
}

const RELEASED = Promise.resolve();

/**
 * The guard of a held lock. The `Lease` has no reference back to its guard, so a guard that the
 * user drops can be garbage-collected and reported as a leak.
 */
export class LeaseGuard implements RedisGuard {
  readonly #lease: Lease<LockClaim>;
  #released: Promise<void> | undefined;

  constructor(lease: Lease<LockClaim>) {
    this.#lease = lease;
  }

  get [Symbol.toStringTag](): string {
    return 'Guard';
  }

  get isHeld(): boolean {
    return this.#lease.check();
  }

  get fence(): number {
    return this.#lease.entry.fence;
  }

  get signal(): AbortSignal {
    return this.#lease.signal;
  }

  readonly release = (): Promise<void> => {
    if (!this.#released) {
      // `check` can run an abort listener, which may itself call `release`. Hence the `??=` below.
      this.#lease.check();
      this.#released ??= this.#release();
    }
    return this.#released;
  };

  [DISPOSE](): void {
    void this.release();
  }

  [ASYNC_DISPOSE](): Promise<void> {
    return this.release();
  }

  /**
   * Implements every `withLock` on Redis. If the lease was lost, this rejects with a
   * `LeaseLostError`, whatever `fn` returned or threw.
   */
  static async around<G extends RedisGuard, T>(
    acquire: () => Promise<G>,
    fn: (guard: G) => T | PromiseLike<T>,
  ): Promise<T> {
    checkTask('fn', fn);
    const guard = await acquire();
    const hold = guard as RedisGuard as LeaseGuard;
    try {
      return await callHolding(guard, fn);
    } finally {
      await hold.release();
      // eslint-disable-next-line no-unsafe-finally -- the loss is meant to replace the outcome
      if (hold.#lease.loss) throw hold.#lease.loss;
    }
  }

  #release(): Promise<void> {
    observer()?.released(this);
    const released = this.#lease.release();
    // Swap the promise for a shared one once it settles. The original would keep the caller's
    // `AsyncLocalStorage` store in memory for as long as the guard exists.
    void released.then(() => (this.#released = RELEASED));
    return released;
  }
}
