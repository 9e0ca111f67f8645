import type { Lockable, WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, checkType } from '@asyncex/core/internal';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive, type LockRequest } from './primitive.js';

/** The options of a wait for permits. */
export interface RedisSemaphoreWaitOptions extends WaitOptions {
  /** How many permits to take, all at once. Default 1. */
  count?: number | undefined;
}

/** The options of {@link RedisSemaphore}. */
export interface RedisSemaphoreOptions extends RedisOptions {
  /**
   * Allows the number of permits to change in a deploy. This object is then never refused because the
   * stored number differs, and when it acquires or waits, its own number replaces the stored one. Deploy
   * this option everywhere before you change the number. Default false.
   */
  resizable?: boolean | undefined;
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

  /**
   * Refers to the semaphore called `name`. All its users must give the same number of `permits`, unless
   * they are `resizable`.
   */
  constructor(client: RedisClient, name: string, permits: number, options?: RedisSemaphoreOptions) {
    checkCount('permits', permits, 1);
    const { resizable = false } = checkOptions(options);
    checkType('resizable', resizable, 'boolean');
    super('RedisSemaphore', `semaphore:${permits}`, client, name, options, resizable);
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
