import { AsyncResource } from 'node:async_hooks';
import type { WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkInterval,
  checkOptions,
  checkPause,
  checkType,
  checkWaitOptions,
  Primitive,
  type CheckedWaitOptions,
  type Queue,
} from '@asyncex/core/internal';
import { Link } from '../connection/link.js';
import { mayWait, REFUSED, tryOnce, waitOrTry } from '../connection/wait-or-try.js';
import type { RedisClient } from '../drivers/client.js';
import { checkWaitingOptions } from '../options.js';
import { Requester } from './requester.js';

/** The options of {@link RedisRateLimiter}. */
export interface RedisRateLimiterOptions {
  /** The `timeout` of each wait that gives none of its own, and of `pauseFor`. Default: no limit. */
  timeout?: number | undefined;
  /** Sheds load: the most waits that this object may have pending, counted from their first command. */
  maxWaiters?: number | undefined;
}

/** The options of a wait on a {@link RedisRateLimiter}. */
export interface RedisRateLimiterWaitOptions extends WaitOptions {
  /** How much of the limit to take, all at once. Default 1. */
  count?: number | undefined;
}

/** How long `tryWait` gives the server to answer, in ms. It is the same as a default `tryLock` gives. */
const TRY_TIMEOUT = 10_000;

/**
 * One quota for many processes: at most `limit` calls in any span of `interval` ms, by the server's
 * clock. Processes that wait take turns. While the server is down, calls wait.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const github = new RedisRateLimiter(client, 'github', 5000, 3_600_000);
 * await github.run(() => console.log('At most 5,000 an hour, over all replicas'));
 * ```
 */
export class RedisRateLimiter extends Primitive<'RedisRateLimiter'> {
  readonly #limit: number;
  readonly #interval: number;
  readonly #requester: Requester;

  /** Refers to the quota called `name` on `client`'s server. It sends nothing until it is used. */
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
    this.#limit = limit;
    this.#interval = interval;
    this.#requester = new Requester(link, name, limit, interval, this.waitContext);
  }

  /**
   * Waits until `count` fits the limit, and uses it. A cancelled wait rejects, and gives back any grant
   * that was already on its way.
   */
  wait(options?: RedisRateLimiterWaitOptions): Promise<void> {
    return this.#acquire(() => {}, options);
  }

  /**
   * Takes `count` if it fits the limit now, no waiter in any process needs it and there is no pause. If the
   * server does not answer within ten seconds, it rejects with a `TimeoutError`.
   */
  async tryWait(count: number = 1): Promise<boolean> {
    checkCount('count', count, 0, this.#limit);
    const limits = checkWaitOptions({ timeout: TRY_TIMEOUT });
    return (await this.#try(count, () => {}, limits)) !== undefined;
  }

  /**
   * Waits until `count` fits the limit, calls `fn` and passes on its outcome. A cancelled wait rejects,
   * gives back any grant that was already on its way, and never calls `fn`.
   */
  async run<T>(fn: () => T | PromiseLike<T>, options?: RedisRateLimiterWaitOptions): Promise<T> {
    checkType('fn', fn, 'function');
    // `fn` starts in the same step as its grant, so that no pause can come between the two. That step
    // is not in the caller's async context, which this restores.
    const caller = new AsyncResource('RedisRateLimiter');
    return await this.#acquire(() => caller.runInAsyncScope(fn), options);
  }

  /**
   * Lets nobody in any process through for `ms`, as a server's `Retry-After` asks. It never shortens an
   * earlier pause. This object pauses at once, and the promise resolves when the server has the pause.
   * Only the constructor's `timeout` cancels that wait, and this object then stays paused all the same.
   */
  async pauseFor(ms: number): Promise<void> {
    checkPause(ms);
    this.#requester.pauseFor(ms);
    await waitOrTry(this.waitContext.label, this.checkedOptions(undefined), (_, limits) =>
      this.#requester.pauses.add(undefined, limits),
    );
  }

  /** @internal */
  inspectState(): object {
    return { limit: this.#limit, interval: this.#interval };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [this.#requester.requests];
  }

  #acquire<T>(start: () => T, options: RedisRateLimiterWaitOptions | undefined): Promise<T> {
    try {
      const { count = 1 } = checkOptions(options);
      checkCount('count', count, 0, this.#limit);
      const checked = this.checkedOptions(options);
      if (mayWait(checked)) {
        return this.#requester.requests.add({ count, isTry: false, start }, checked) as Promise<T>;
      }
      const { label } = this.waitContext;
      const tried = tryOnce(label, checked, (limits) => this.#try(count, start, limits));
      return tried.then(({ outcome }) => outcome);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Gives `undefined` if the server has no room for `count` now. */
  async #try<T>(
    count: number,
    start: () => T,
    limits: CheckedWaitOptions,
  ): Promise<{ outcome: T } | undefined> {
    const request = { count, isTry: true, start: () => ({ outcome: start() }) };
    try {
      return (await this.#requester.requests.add(request, limits)) as { outcome: T };
    } catch (error) {
      if (error === REFUSED) return undefined;
      throw error;
    }
  }
}
