import type { Guard } from '@asyncex/core';
import { ASYNC_DISPOSE, callHolding, checkType, DISPOSE, observer } from '@asyncex/core/internal';
import type { LockClaim } from './claim.js';
import type { Lease } from '../connection/lease.js';

/** Proof of a hold on Redis. Release it with `await using`, or await `release` in a `finally`. */
export interface RedisGuard extends Guard, AsyncDisposable {
  /**
   * Ends the hold, and resolves once the server has answered. If it cannot, the hold ends with its
   * lease, and this resolves by then. It never rejects. Calling it again does nothing more.
   * It is bound, so you can pass it as a callback.
   */
  release: () => Promise<void>;
  /** True until the guard is released or its lease is lost. */
  readonly isHeld: boolean;
  /** Higher than that of every earlier grant of this name, so a resource can refuse a stale holder. */
  readonly fence: number;
  /** Aborts with a `LeaseLostError` if the lease may be lost, before the server would let it expire. */
  readonly signal: AbortSignal;
}

const RELEASED = Promise.resolve();

/** The lease does not refer to its guard, so diagnostics can notice a leaked one. */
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
      // An abort listener that the check runs may itself release.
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

  /** The body of every `withLock`. A lost lease outranks whatever `fn` returned or threw. */
  static async around<G extends RedisGuard, T>(
    acquire: () => Promise<G>,
    fn: (guard: G) => T | PromiseLike<T>,
  ): Promise<T> {
    checkType('fn', fn, 'function');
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
    // A settled promise would keep the `AsyncLocalStorage` store of the request that made it.
    void released.then(() => (this.#released = RELEASED));
    return released;
  }
}
