// The clock alone decides a grant. The timer only says when to look, so one that fires early or late
// cannot break the limit.

import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  badNumber,
  checkCount,
  checkOptions,
  checkType,
  Primitive,
  Watch,
} from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import { Window } from './window.js';

/** The options of a wait on a rate limiter. */
export interface RateLimiterWaitOptions extends WaitOptions {
  /** How much of the limit to take, all at once. Default 1. */
  count?: number | undefined;
}

/**
 * Grants at most `limit` in any span of `interval` ms, wherever that span starts. It is fair: a waiter
 * that needs much holds back the lighter ones behind it.
 * @example
 * ```ts
 * const quota = new AsyncRateLimiter(100, 60_000);
 * await quota.run(async () => console.log('At most 100 a minute'));
 * ```
 */
export class AsyncRateLimiter extends Primitive<'AsyncRateLimiter'> {
  readonly #limit: number;
  readonly #window: Window;
  /** Set while anybody waits, for when the first waiter's count will fit. */
  #alarm: { readonly count: number; readonly timer: Watch } | undefined;

  static readonly #rule: Rule<AsyncRateLimiter, number> = {
    canGrant: (limiter, count) => count <= limiter.currentCount || limiter.#refuseForNow(count),
    grant(limiter, count) {
      limiter.#window.add(count);
      limiter.#clearAlarm();
    },
    onWait: (limiter) => limiter.#serve(),
    // The queue serves after this, which sets the alarm for the next waiter.
    onLeave: (limiter) => limiter.#clearAlarm(),
  };

  /** Makes a limiter that has granted nothing, so that `limit` can go at once. */
  constructor(limit: number, interval: number, options?: PrimitiveOptions) {
    super('AsyncRateLimiter', options);
    checkCount('limit', limit, 1);
    if (!(Number.isFinite(interval) && interval > 0)) {
      throw badNumber('interval', interval, 'a finite number of ms above 0');
    }
    this.#limit = limit;
    this.#window = new Window(interval);
  }

  /** How much of the limit the last `interval` ms have left unused. */
  get currentCount(): number {
    this.#window.advance();
    return this.#limit - this.#window.total;
  }

  /** Waits until `count` fits the limit. A cancelled wait rejects and uses none of it. */
  wait(options?: RateLimiterWaitOptions): Promise<void> {
    try {
      const { count = 1 } = checkOptions(options);
      this.#prepare(count);
      return this.waitBy(AsyncRateLimiter.#rule, count, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `count` if it fits the limit now and nobody waits. */
  tryWait(count: number = 1): boolean {
    this.#prepare(count);
    if (this.waiterCount > 0 || count > this.currentCount) return false;
    this.#window.add(count);
    return true;
  }

  /** Calls `fn` after a `wait`, and passes on its outcome. A cancelled wait never calls `fn`. */
  async run<T>(fn: () => T | PromiseLike<T>, options?: RateLimiterWaitOptions): Promise<T> {
    checkType('fn', fn, 'function');
    await this.wait(options);
    return await fn();
  }

  /** @internal */
  inspectState(): object {
    return { currentCount: this.currentCount };
  }

  #prepare(count: number): void {
    checkCount('count', count, 0, this.#limit);
    // If the timer is late, those whose time has come must not count against a newcomer.
    this.#serve();
  }

  #serve(): void {
    this.serveBy(AsyncRateLimiter.#rule);
  }

  #refuseForNow(count: number): false {
    // With no waiter it is a newcomer, which comes back through `onWait` if it may wait.
    if (this.waiterCount === 0 || this.#alarm?.count === count) return false;
    this.#clearAlarm();
    const delay = Math.ceil(this.#window.timeUntil(this.#limit - count));
    const timer = new Watch(undefined, delay, () => {
      this.#alarm = undefined;
      this.#serve();
    });
    this.#alarm = { count, timer };
    return false;
  }

  #clearAlarm(): void {
    this.#alarm?.timer.stop();
    this.#alarm = undefined;
  }
}
