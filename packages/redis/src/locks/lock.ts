import type { Lockable, WaitOptions } from '@asyncex/core';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive, type LockRequest } from './primitive.js';

const EXCLUSIVE: LockRequest<RedisGuard> = {
  mode: 'exclusive',
  count: 1,
  description: { mode: 'exclusive' },
  guard: (lease) => new LeaseGuard(lease),
};

/**
 * A fair mutual-exclusion lock across machines. It is not re-entrant.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const lock = new RedisLock(client, 'invoices');
 * await lock.withLock(async ({ fence }) => console.log('One machine at a time', fence));
 * ```
 */
export class RedisLock extends RedisPrimitive<'RedisLock'> implements Lockable {
  /** Refers to the lock called `name` on `client`'s server. It sends nothing until it is used. */
  constructor(client: RedisClient, name: string, options?: RedisOptions) {
    super('RedisLock', 'lock', client, name, options);
  }

  /** Waits for the lock. A cancelled wait rejects, and gives back a grant that comes too late. */
  lock(options?: WaitOptions): Promise<RedisGuard> {
    return this.acquire(EXCLUSIVE, options);
  }

  /** Takes the lock if it is free. */
  tryLock(): Promise<RedisGuard | undefined> {
    return this.tryAcquire(EXCLUSIVE);
  }

  /**
   * Runs `fn` under the lock and releases it when `fn` settles. Rejects with a `LeaseLostError` if the
   * lease was lost meanwhile. A cancelled wait never calls `fn`.
   */
  withLock<T>(fn: (guard: RedisGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return LeaseGuard.around(() => this.lock(options), fn);
  }
}
