import type { Lockable, WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, checkType } from '@asyncex/core/internal';
import type { LockRequest } from './acquisition.js';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive } from './primitive.js';
import { permitsRequest } from './requests.js';

/** The options of a wait for permits. */
export interface RedisSemaphoreWaitOptions extends WaitOptions {
  /** How many permits to take, all at once. Default 1. */
  count?: number | undefined;
}

/** The options of {@link RedisSemaphore}. */
export interface RedisSemaphoreOptions extends RedisOptions {
  /**
   * Lets you change the number of permits from one deploy to the next. With this option, the
   * semaphore works even if Redis has a different number stored, and stores its own number whenever
   * it takes or waits for permits. Deploy this option to every process before you change the
   * number. Default false.
   */
  resizable?: boolean | undefined;
}

/**
 * A fair semaphore that processes share through Redis. Waiters go in order, so a request for many
 * permits also delays smaller requests behind it.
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
   * Creates an object for the semaphore called `name`. Every process must give the same number of
   * `permits`, unless the processes set the `resizable` option.
   */
  constructor(client: RedisClient, name: string, permits: number, options?: RedisSemaphoreOptions) {
    checkCount('permits', permits, 1);
    const { resizable = false } = checkOptions(options);
    checkType('resizable', resizable, 'boolean');
    super('RedisSemaphore', `semaphore:${permits}`, client, name, options, resizable);
    this.#permits = permits;
  }

  /**
   * Waits for permits and returns their guard. A cancelled wait rejects. If the server grants the
   * permits after the cancellation, they are released automatically.
   */
  async lock(options?: RedisSemaphoreWaitOptions): Promise<RedisGuard> {
    return this.acquire(this.#request(checkOptions(options).count), options);
  }

  /**
   * Takes `count` permits if they are free and nobody is waiting. Resolves with their guard, or
   * with `undefined`.
   */
  async tryLock(count?: number): Promise<RedisGuard | undefined> {
    return this.tryAcquire(this.#request(count));
  }

  /**
   * Takes permits, runs `fn`, and gives the permits back when `fn` settles. Rejects with a
   * `LeaseLostError` if the lease was lost in the meantime. A cancelled wait never calls `fn`.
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
    return permitsRequest(count, this.#permits);
  }
}
