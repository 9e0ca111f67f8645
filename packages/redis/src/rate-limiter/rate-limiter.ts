import { AsyncResource } from 'node:async_hooks';
import type { WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkInterval,
  checkOptions,
  checkPause,
  checkType,
  Primitive,
  type Queue,
} from '@asyncex/core/internal';
import { Link, type Target } from '../connection/link.js';
import { tryOnce, waitOrTry, type Ask } from '../connection/tries.js';
import type { RedisClient } from '../drivers/client.js';
import { checkServerOptions, checkWaitingOptions, type RedisServerOptions } from '../options.js';
import { limiterTarget, Requester, type PauseChange } from './requester.js';

/** The options of {@link RedisRateLimiter}. */
export interface RedisRateLimiterOptions extends RedisServerOptions {
  /**
   * The default `timeout`, for `pauseFor`, `resume` and the waits that do not give their own.
   * Default: no limit.
   */
  timeout?: number | undefined;
  /**
   * The most waits that this object may have pending. Any further wait rejects with a
   * `TooManyWaitersError`. A call counts as pending at least until Redis answers, even if the rate
   * limit has room for it.
   */
  maxWaiters?: number | undefined;
}

/** The options of a wait on a {@link RedisRateLimiter}. */
export interface RedisRateLimiterWaitOptions extends WaitOptions {
  /** How much of the limit this call uses. Default 1. */
  count?: number | undefined;
}

/**
 * How long `tryWait` waits for the server to answer, in ms. It matches the default time limit of
 * `RedisLock.tryLock`.
 */
const TRY_TIMEOUT = 10_000;

/**
 * A rate limiter that processes share through Redis. It allows at most `limit` calls in any period
 * of `interval` ms, on the Redis server's clock. Processes that have to wait take turns. While the
 * server is down, calls wait.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const github = new RedisRateLimiter(client, 'github', 5000, 3_600_000);
 * await github.run(() => console.log('At most 5,000 an hour, over all replicas'));
 * ```
 */
export class RedisRateLimiter extends Primitive<'RedisRateLimiter'> {
  readonly #target: Target;
  readonly #limit: number;
  readonly #interval: number;
  readonly #requester: Requester;

  /**
   * Creates an object for the quota called `name` on `client`'s server. Nothing is sent until you
   * use it.
   */
  constructor(
    client: RedisClient,
    name: string,
    limit: number,
    interval: number,
    options?: RedisRateLimiterOptions,
  ) {
    const link = Link.of(client);
    super('RedisRateLimiter', checkWaitingOptions(name, options));
    checkCount('limit', limit, 1);
    checkInterval('interval', interval);
    this.#target = limiterTarget(link, name, this.waitContext, checkServerOptions(options));
    this.#limit = limit;
    this.#interval = interval;
    this.#requester = new Requester(this.#target, limit, interval);
  }

  /**
   * Waits until the rate limit has room for `options.count` calls (default 1), and counts them as
   * made. A cancelled wait rejects. If Redis has already counted the calls, that count is undone.
   */
  wait(options?: RedisRateLimiterWaitOptions): Promise<void> {
    return this.#acquire(() => {}, options);
  }

  /**
   * Counts `count` calls as made, if the rate limit has room for them now, no waiting process needs
   * that room, and the limiter is not paused. Resolves with whether the calls were counted. Rejects
   * with a `TimeoutError` if the server does not answer within ten seconds.
   */
  async tryWait(count: number = 1): Promise<boolean> {
    checkCount('count', count, 0, this.#limit);
    const ask = this.#askFor(count, () => true);
    return (await tryOnce(TRY_TIMEOUT, ask)) ?? false;
  }

  /**
   * Waits until the rate limit has room for `options.count` calls (default 1), then calls `fn` and
   * returns its result. A cancelled wait rejects and never calls `fn`. If Redis has already counted
   * the call, that count is undone.
   */
  async run<T>(fn: () => T | PromiseLike<T>, options?: RedisRateLimiterWaitOptions): Promise<T> {
    checkType('fn', fn, 'function');
    // `fn` is called synchronously by the code that handles the server's permission, so that a
    // pause cannot begin between the permission and the call. That code does not run in the
    // caller's async context, so restore the context for `fn`.
    const caller = new AsyncResource('RedisRateLimiter');
    return await this.#acquire(() => caller.runInAsyncScope(fn), options);
  }

  /**
   * Stops all calls in all processes from starting for `ms`, for example to obey a server's
   * `Retry-After` header. It never shortens a pause that is in progress. More than 31 days is a
   * `RangeError`.
   *
   * This object pauses at once, and the promise resolves when Redis and its replicas have the
   * pause. Only the constructor's `timeout` option can cancel the wait for Redis, and this object
   * stays paused even if that happens.
   */
  async pauseFor(ms: number): Promise<void> {
    checkPause(ms);
    this.#requester.pause.extend(ms);
    await this.#changePause({ isResume: false });
  }

  /**
   * Ends the pause for every process, including the one that called `pauseFor`. Waiting calls go on
   * within five seconds, and the limit still applies to them.
   *
   * The promise resolves when Redis and its replicas have ended the pause. Only the constructor's
   * `timeout` option can cancel the wait for Redis, and the pause may then go on.
   */
  async resume(): Promise<void> {
    this.#requester.pause.forget();
    await this.#changePause({ isResume: true });
  }

  /** @internal */
  inspectState(): object {
    return { limit: this.#limit, interval: this.#interval };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [this.#requester.requests.queue];
  }

  #changePause(change: PauseChange): Promise<void> {
    return waitOrTry(this.#target, this.checkedOptions(undefined), (_, limits) =>
      this.#requester.changes.add(change, limits),
    );
  }

  #acquire<T>(start: () => T, options: RedisRateLimiterWaitOptions | undefined): Promise<T> {
    try {
      const { count = 1 } = checkOptions(options);
      checkCount('count', count, 0, this.#limit);
      const ask = this.#askFor(count, start);
      return waitOrTry(this.#target, this.checkedOptions(options), ask, this.#requester.explain);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #askFor<T>(count: number, start: () => T): Ask<T> {
    return (isTry, limits) =>
      this.#requester.requests.add({ count, isTry, start }, limits) as Promise<T>;
  }
}
