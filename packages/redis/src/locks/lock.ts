import type { Lockable, WaitOptions } from '@asyncex/core';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive } from './primitive.js';
import { EXCLUSIVE } from './requests.js';

/**
 * A fair mutex that processes share through Redis. It is not reentrant.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const lock = new RedisLock(client, 'invoices');
 * await lock.withLock(async ({ fence }) => console.log('One machine at a time', fence));
 * ```
 */
export class RedisLock extends RedisPrimitive<'RedisLock'> implements Lockable {
  /**
   * Creates an object for the lock called `name` on `client`'s server. Nothing is sent until you
   * use it.
   */
  constructor(client: RedisClient, name: string, options?: RedisOptions) {
    super('RedisLock', 'lock', client, name, options);
  }

  /**
   * Waits for the lock and returns its guard. A cancelled wait rejects. If the server grants the
   * lock after the cancellation, the lock is released automatically.
   */
  lock(options?: WaitOptions): Promise<RedisGuard> {
    return this.acquire(EXCLUSIVE, options);
  }

  /** Takes the lock if it is free. Resolves with the guard, or with `undefined`. */
  tryLock(): Promise<RedisGuard | undefined> {
    return this.tryAcquire(EXCLUSIVE);
  }

  /**
   * Runs `fn` with the lock held, and releases the lock when `fn` settles. Rejects with a
   * `LeaseLostError` if the lease was lost in the meantime. A cancelled wait never calls `fn`.
   */
  withLock<T>(fn: (guard: RedisGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return LeaseGuard.around(() => this.lock(options), fn);
  }
}
