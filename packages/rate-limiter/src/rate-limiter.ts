// A call is counted in two steps. Its grant reserves its count, and its start puts it in the log, from
// where it expires one interval later. The caller resumes a microtask after its grant, and any amount
// of synchronous work can come between the two. If calls expired from their grant, a busy loop could
// collect the grants of many intervals, and then start all of those calls together.
//
// The clock alone decides a grant. The timer only says when to look, so a timer that fires early or
// late cannot break the limit.

import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  cancelAborted,
  checkOptions,
  checkPause,
  checkType,
  Primitive,
  waitersOf,
  Watch,
} from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import { Clock } from './clock.js';
import { isRecord, Quotas, type Counts, type Quota } from './quotas.js';

/**
 * How much a call uses: a number or, with named quotas, an object of numbers by name. Both forms
 * compile if the names are not known until run time.
 */
export type QuotaCount<Name extends string = never> = [Name] extends [never]
  ? number
  : { readonly [Each in Name]?: number | undefined } | (string extends Name ? number : never);

/** The options of a wait on a rate limiter. */
export interface RateLimiterWaitOptions<Name extends string = never> extends WaitOptions {
  /** How much of the limit to take, all at once. Default 1. With names, a missing name means 1. */
  count?: QuotaCount<Name> | undefined;
}

interface QuotaRequest {
  readonly counts: Counts;
  /** `run` records the start of its call itself, just before it calls `fn`. */
  readonly isRun: boolean;
  /** When it first had to wait, if it has. */
  queuedAt?: number;
}

type LimiterRule = Rule<AsyncRateLimiter<string>, QuotaRequest>;

/**
 * Lets at most `limit` calls start in any span of `interval` ms, wherever that span begins. It can keep
 * to several named quotas at once. It is fair: a waiter that needs much holds back the lighter ones
 * behind it.
 * @example
 * ```ts
 * const quota = new AsyncRateLimiter(100, 60_000);
 * await quota.run(async () => console.log('At most 100 a minute'));
 * ```
 */
export class AsyncRateLimiter<Name extends string = never> extends Primitive<'AsyncRateLimiter'> {
  readonly #quotas: Quotas;
  readonly #clock = new Clock();
  #pauseEnd = 0;
  /** Set while anybody waits, for the time at which the first waiter can go. */
  #alarm: { readonly time: number; readonly timer: Watch } | undefined;

  static readonly #rule: LimiterRule = {
    canGrant: (limiter, { counts }) =>
      !limiter.isAwaitedBy(AsyncRateLimiter.#recalled) && limiter.#canGoOrSetAlarm(counts),
    grant(limiter, { counts, isRun }) {
      limiter.#quotas.reserve(counts);
      limiter.#clearAlarm();
      // This microtask is queued just ahead of the one that resumes the caller of `wait`.
      if (!isRun) void Promise.resolve().then(() => limiter.#recordStart(counts));
    },
    onWait(limiter, request) {
      request.queuedAt ??= limiter.#clock.now();
      limiter.#quotas.noteWaiting(request.counts);
      limiter.#serve();
    },
    onLeave: (limiter) => (limiter.waiterCount > 0 ? limiter.#serve() : limiter.#clearAlarm()),
  };

  /** For calls of `run` that were paused between their grant and their start. They go first. */
  static readonly #recalled: LimiterRule = {
    ...AsyncRateLimiter.#rule,
    canGrant: (limiter, { counts }) => limiter.#canGoOrSetAlarm(counts),
    isCountedApart: true,
  };

  /** Makes a limiter with several quotas. A call goes when it fits all of them, and uses them all. */
  constructor(quotas: Record<Name, Quota>, options?: PrimitiveOptions);
  /** Makes a limiter with one quota. The first `limit` calls can go at once. */
  constructor(limit: number, interval: number, options?: PrimitiveOptions);
  constructor(first: unknown, second?: unknown, third?: PrimitiveOptions) {
    super('AsyncRateLimiter', isRecord(first) ? (second as PrimitiveOptions) : third);
    this.#quotas = isRecord(first)
      ? Quotas.named(first as Record<Name, Quota>)
      : Quotas.single(first as number, second as number);
  }

  /** How much of the limit is free now: the least of any quota, and 0 during a pause. */
  get currentCount(): number {
    const now = this.#clock.now();
    return now < this.#pauseEnd ? 0 : Math.max(this.#quotas.unusedAt(now), 0);
  }

  /**
   * Waits until `count` fits the limit, and counts it from when the caller can resume. A cancelled
   * wait rejects and uses none of the limit.
   */
  wait(options?: RateLimiterWaitOptions<Name>): Promise<void> {
    try {
      const request = this.#requestOf(checkOptions(options).count, false);
      return this.waitBy(AsyncRateLimiter.#rule, request, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `count` if it fits the limit now, nobody waits and there is no pause. */
  tryWait(count?: QuotaCount<Name>): boolean {
    const { counts } = this.#requestOf(count, false);
    if (this.waiterCount > 0 || !this.#hasCome(this.#timeWhenFits(counts))) return false;
    this.#quotas.reserve(counts);
    this.#recordStart(counts);
    return true;
  }

  /**
   * Waits until `count` fits the limit, calls `fn` and passes on its outcome. The call counts from the
   * moment that `fn` starts. A cancelled wait rejects, uses none of the limit and never calls `fn`.
   */
  async run<T>(fn: () => T | PromiseLike<T>, options?: RateLimiterWaitOptions<Name>): Promise<T> {
    checkType('fn', fn, 'function');
    const request = this.#requestOf(checkOptions(options).count, true);
    await this.waitBy(AsyncRateLimiter.#rule, request, options);
    while (!this.#hasCome(this.#pauseEnd)) await this.#recall(request, options);
    this.#recordStart(request.counts);
    return await fn();
  }

  /**
   * Lets nobody through for `ms`, as a server's `Retry-After` asks. That includes those who are already
   * waiting, and any `run` whose `fn` has yet to start. It never shortens an earlier pause.
   */
  pauseFor(ms: number): void {
    checkPause(ms);
    // An alarm that is now too early does no harm: it finds the pause, and is set again.
    this.#pauseEnd = Math.max(this.#pauseEnd, this.#clock.now() + ms);
  }

  /**
   * Changes a limit at once. Recent calls still count against it, and so do calls that are already
   * granted and about to start. A waiter whose `count` is more than the new limit rejects with a
   * `RangeError`.
   * @param quota Which limit to change. It is required if the quotas have names.
   */
  setLimit(limit: number, quota?: Name): void {
    const mayRejectWaiters = this.#quotas.setLimit(limit, quota);
    if (mayRejectWaiters) {
      this.#rejectTooLarge(AsyncRateLimiter.#recalled);
      this.#rejectTooLarge(AsyncRateLimiter.#rule);
    }
    this.#serve();
  }

  /** @internal */
  inspectState(): object {
    return { currentCount: this.currentCount };
  }

  #requestOf(count: unknown, isRun: boolean): QuotaRequest {
    const counts = this.#quotas.countsOf(count);
    // If the timer is late, waiters whose time has come must not count against the newcomer.
    this.#serve();
    return { counts, isRun };
  }

  /** Takes back the grant of a `run`, which then waits again for what is left of its timeout. */
  #recall(request: QuotaRequest, options: WaitOptions | undefined): Promise<void> {
    this.#quotas.unreserve(request.counts);
    try {
      this.#quotas.check(request.counts);
      const checked = this.checkedOptions(options);
      const now = this.#clock.now();
      const timeout = Math.max(0, checked.timeout - Math.floor(now - (request.queuedAt ?? now)));
      return this.queueBy(AsyncRateLimiter.#recalled).add(request, { ...checked, timeout });
    } finally {
      this.#serve();
    }
  }

  #rejectTooLarge(rule: LimiterRule): void {
    if (!this.isAwaitedBy(rule)) return;
    const queue = this.queueBy(rule);
    // A waiter that had already aborted must reject with its signal's reason, not with a `RangeError`.
    cancelAborted(queue);
    for (const waiter of [...waitersOf(queue)]) {
      try {
        this.#quotas.check(waiter.request.counts);
      } catch (error) {
        queue.cancel(waiter, error);
      }
    }
  }

  #recordStart(counts: Counts): void {
    this.#quotas.record(this.#clock.now(), counts);
    // A waiter that needs this call to expire could not be given an alarm until now.
    if (!this.#alarm) this.#serve();
  }

  #timeWhenFits(counts: Counts): number {
    return Math.max(this.#pauseEnd, this.#quotas.timeWhenFits(counts));
  }

  #hasCome(time: number): boolean {
    return time === 0 || time <= this.#clock.now();
  }

  #canGoOrSetAlarm(counts: Counts): boolean {
    const time = this.#timeWhenFits(counts);
    if (this.#hasCome(time)) return true;
    // If nobody waits, this is a newcomer. It comes back through `onWait` if it is allowed to wait.
    if (this.waiterCount > 0 && time !== this.#alarm?.time) this.#setAlarm(time);
    return false;
  }

  #setAlarm(time: number): void {
    this.#clearAlarm();
    if (time === Infinity) return;
    const timer = new Watch(undefined, Math.max(1, Math.ceil(time - this.#clock.now())), () => {
      this.#alarm = undefined;
      this.#serve();
    });
    this.#alarm = { time, timer };
  }

  #clearAlarm(): void {
    this.#alarm?.timer.stop();
    this.#alarm = undefined;
  }

  #serve(): void {
    if (this.waiterCount === 0) return;
    this.serveBy(AsyncRateLimiter.#recalled);
    this.serveBy(AsyncRateLimiter.#rule);
  }
}
