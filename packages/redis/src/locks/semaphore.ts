import type { Lockable, WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions } from '@asyncex/core/internal';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive, type LockRequest } from './primitive.js';

/** The options of a wait for permits. */
export interface RedisSemaphoreWaitOptions extends WaitOptions {
  /** How many permits to take, all at once. Default 1. */
  count?: number | undefined;
}

/**
 * A fair semaphore across machines. A waiter that needs many permits holds back those behind it.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const exporters = new RedisSemaphore(client, 'exports', 4);
 * await exporters.withLock(async () => console.log('Four at a time, on all machines'));
 * ```
 */
export class RedisSemaphore extends RedisPrimitive<'RedisSemaphore'> implements Lockable {
  readonly #permits: number;

  /** Refers to the semaphore called `name`. All its users must give the same number of `permits`. */
  constructor(client: RedisClient, name: string, permits: number, options?: RedisOptions) {
    checkCount('permits', permits, 1);
    super('RedisSemaphore', `semaphore:${permits}`, client, name, options);
    this.#permits = permits;
  }

  /** Waits for permits. A cancelled wait rejects, and gives back a grant that comes too late. */
  async lock(options?: RedisSemaphoreWaitOptions): Promise<RedisGuard> {
    return this.acquire(this.#request(checkOptions(options).count), options);
  }

  /** Takes `count` permits if they are free and nobody waits. */
  async tryLock(count?: number): Promise<RedisGuard | undefined> {
    return this.tryAcquire(this.#request(count));
  }

  /**
   * Runs `fn` with permits and returns them when it settles. Rejects with a `LeaseLostError` if the
   * lease was lost meanwhile. A cancelled wait never calls `fn`.
   */
  withLock<T>(
    fn: (guard: RedisGuard) => T | PromiseLike<T>,
    options?: RedisSemaphoreWaitOptions,
  ): Promise<T> {
    return LeaseGuard.around(() => this.lock(options), fn);
  }

  /** @internal */
  override inspectState(): object {
    return { permits: this.#permits, ...super.inspectState() };
  }

  #request(count: number = 1): LockRequest<RedisGuard> {
    checkCount('count', count, 0, this.#permits);
    const description = { mode: 'permits', count, initialCount: this.#permits } as const;
    return { mode: 'shared', count, description, guard: (lease) => new LeaseGuard(lease) };
  }
}
