// The limiter counts a call in two steps. When the limiter grants a call (allows it to go), it
// reserves the call's share of the limit. When the call starts, it is added to a log, and it stops
// counting one interval later.
//
// The two steps are separate because the caller resumes a microtask after the grant, and any amount
// of synchronous work can run in between. If the interval were measured from the grant, a busy
// program could collect several intervals' worth of grants and then start all those calls together.
//
// Only the clock decides whether a call can go. The timer just says when to check again, so a timer
// that fires early or late cannot break the limit.

import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  cancelAborted,
  checkOptions,
  checkPause,
  checkType,
  mentionPause,
  Primitive,
  startSharedTimer,
  waitersOf,
} from '@asyncex/core/internal';
import type { Rule, Watch } from '@asyncex/core/internal';
import { Clock } from './clock.js';
import { isRecord, Quotas, type Counts, type Quota } from './quotas.js';

/**
 * How much of the limit a call uses. It is a number or, if the quotas have names, an object with a
 * number for each name. If the names are not known until run time, the type allows both forms.
 */
export type QuotaCount<Name extends string = never> = [Name] extends [never]
  ? number
  : { readonly [Each in Name]?: number | undefined } | (string extends Name ? number : never);

/** The options of a wait on a rate limiter. */
export interface RateLimiterWaitOptions<Name extends string = never> extends WaitOptions {
  /**
   * How much of the limit this call uses. Default 1. With named quotas, a name that you leave out
   * counts as 1.
   */
  count?: QuotaCount<Name> | undefined;
}

interface QuotaRequest {
  readonly counts: Counts;
  /**
   * True if the request comes from `run`. That method records the call's start time itself, just
   * before it calls the user's function.
   */
  readonly isRun: boolean;
  /** The time at which the request first had to wait, if it has waited. */
  queuedAt?: number;
}

type LimiterRule = Rule<AsyncRateLimiter<string>, QuotaRequest>;

/**
 * Lets at most `limit` calls start in any period of `interval` ms, wherever that period begins. It
 * can also enforce several named quotas at once. Calls go in order, so a call with a large `count`
 * also delays smaller calls behind it.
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
  /** How many `run` calls have been granted, and have not yet looked for a pause. */
  #startingCount = 0;
  /**
   * Whether a pause has stopped one of those calls. The rest must then queue again behind it, even
   * if the pause ends meanwhile, and nothing is granted until they have.
   */
  #isRecalling = false;
  /** While any call is waiting, a timer for the time at which the first waiter can go. */
  #alarm: { readonly time: number; readonly timer: Pick<Watch, 'stop'> } | undefined;

  static readonly #rule: LimiterRule = {
    canGrant: (limiter, { counts }) =>
      !limiter.isAwaitedBy(AsyncRateLimiter.#recalled) && limiter.#canGoOrSetAlarm(counts),
    grant(limiter, { counts, isRun }) {
      limiter.#quotas.reserve(counts);
      limiter.#clearAlarm();
      if (isRun) limiter.#startingCount++;
      // Record the start in a microtask that runs just before the caller of `wait` resumes.
      else void Promise.resolve().then(() => limiter.#recordStart(counts));
    },
    onWait(limiter, request) {
      request.queuedAt ??= limiter.#clock.now();
      limiter.#quotas.noteWaiting(request.counts);
      limiter.#serve();
    },
    onLeave: (limiter) => (limiter.waiterCount > 0 ? limiter.#serve() : limiter.#clearAlarm()),
    onRefuse: (limiter, _, error) => mentionPause(error, limiter.#pauseEnd - limiter.#clock.now()),
  };

  /**
   * Handles a `run` call that was allowed to go, but was stopped by `pauseFor` before its function
   * could start. Such calls wait again in a separate queue, which goes ahead of all other waiters.
   */
  static readonly #recalled: LimiterRule = {
    ...AsyncRateLimiter.#rule,
    canGrant: (limiter, { counts }) => limiter.#canGoOrSetAlarm(counts),
    isCountedApart: true,
  };

  /**
   * Creates a limiter with several named quotas. A call waits until it fits every quota, and then
   * counts against each of them.
   */
  constructor(quotas: Record<Name, Quota>, options?: PrimitiveOptions);
  /**
   * Creates a limiter that allows `limit` calls in any `interval` ms. The first `limit` calls can
   * start at once.
   */
  constructor(limit: number, interval: number, options?: PrimitiveOptions);
  constructor(first: unknown, second?: unknown, third?: PrimitiveOptions) {
    super('AsyncRateLimiter', isRecord(first) ? (second as PrimitiveOptions) : third);
    this.#quotas = isRecord(first)
      ? Quotas.named(first as Record<Name, Quota>)
      : Quotas.single(first as number, second as number);
  }

  /**
   * How much of the limit is free now. With several quotas, it is the smallest free amount. During
   * a pause, it is 0.
   */
  get currentCount(): number {
    const now = this.#clock.now();
    return now < this.#pauseEnd ? 0 : Math.max(this.#quotas.unusedAt(now), 0);
  }

  /**
   * Waits until the limit has room for this call, which uses `options.count` of it (default 1). The
   * call counts against the limit from the moment that the caller resumes. A cancelled wait rejects
   * and uses none of the limit.
   */
  wait(options?: RateLimiterWaitOptions<Name>): Promise<void> {
    try {
      const request = this.#requestOf(checkOptions(options).count, false);
      return this.waitBy(AsyncRateLimiter.#rule, request, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Counts a call against the limit without waiting, and returns true. `count` is how much of the
   * limit the call uses (default 1). Returns false and uses nothing if the limit has no room, if
   * another call is waiting, or if the limiter is paused.
   */
  tryWait(count?: QuotaCount<Name>): boolean {
    const { counts } = this.#requestOf(count, false);
    if (this.waiterCount > 0 || !this.#canGoOrSetAlarm(counts)) return false;
    this.#quotas.reserve(counts);
    this.#recordStart(counts);
    return true;
  }

  /**
   * Waits until the limit has room for `options.count` (default 1), then calls `fn` and returns its
   * result. The call counts against the limit from the moment that `fn` starts. A cancelled wait
   * rejects, uses none of the limit and never calls `fn`.
   */
  async run<T>(fn: () => T | PromiseLike<T>, options?: RateLimiterWaitOptions<Name>): Promise<T> {
    checkType('fn', fn, 'function');
    const request = this.#requestOf(checkOptions(options).count, true);
    await this.waitBy(AsyncRateLimiter.#rule, request, options);
    while (this.#isHeldBack()) await this.#recall(request, options);
    this.#recordStart(request.counts);
    return await fn();
  }

  /**
   * Stops all calls from starting for `ms`, for example to obey a server's `Retry-After` header.
   * The pause also applies to calls that are already waiting, and to any `run` whose `fn` has not
   * started yet. It never shortens a pause that is in progress. More than 31 days is a
   * `RangeError`.
   */
  pauseFor(ms: number): void {
    checkPause(ms);
    // The timer that wakes the first waiter may now fire before the pause ends. That is harmless:
    // the limiter then sees the pause and sets the timer again.
    this.#pauseEnd = Math.max(this.#pauseEnd, this.#clock.now() + ms);
  }

  /** Ends the pause, if there is one. The limit still applies to the calls that are waiting. */
  resume(): void {
    this.#pauseEnd = 0;
    this.#serve();
  }

  /**
   * Changes a limit, with immediate effect. Recent calls still count against the new limit, and so
   * do calls that have finished waiting and are about to start. A waiting call whose `count` option
   * is more than the new limit rejects with a `RangeError`.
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
    // The timer that wakes waiters may be late. Let through the waiters whose time has come, so
    // that the new call is not queued or refused because of them.
    this.#serve();
    return { counts, isRun };
  }

  /** Whether a `run` call that has just been granted must wait again, because of a pause. */
  #isHeldBack(): boolean {
    this.#startingCount--;
    if (this.#isRecalling) return true;
    if (this.#hasCome(this.#pauseEnd)) return false;
    this.#isRecalling = true;
    // Calls that an earlier pause stopped, and that are still waiting, came after this one. Wake
    // them, so that they queue again behind it.
    this.queueBy(AsyncRateLimiter.#recalled).wake();
    return true;
  }

  /**
   * Handles a `run` call that was allowed to go just before `pauseFor` was called. The call gives
   * back the part of the limit that it reserved, and waits again for what is left of its timeout.
   */
  #recall(request: QuotaRequest, options: WaitOptions | undefined): Promise<void> {
    this.#quotas.unreserve(request.counts);
    try {
      this.#quotas.check(request.counts);
      const checked = this.checkedOptions(options);
      const now = this.#clock.now();
      const timeout = Math.max(0, checked.timeout - Math.floor(now - (request.queuedAt ?? now)));
      return this.queueBy(AsyncRateLimiter.#recalled).add(request, { ...checked, timeout });
    } finally {
      // Wait until `run` awaits this call. If it were granted before then, it would resume last.
      if (this.#startingCount === 0) void Promise.resolve().then(() => this.#endRecall());
    }
  }

  #endRecall(): void {
    this.#isRecalling = false;
    this.#serve();
  }

  #rejectTooLarge(rule: LimiterRule): void {
    if (!this.isAwaitedBy(rule)) return;
    const queue = this.queueBy(rule);
    // A waiter that had already aborted must reject with its signal's reason, not with a
    // `RangeError`.
    cancelAborted(queue);
    for (const waiter of [...waitersOf(queue)]) {
      try {
        this.#quotas.check(waiter.request.counts);
        this.#quotas.noteWaiting(waiter.request.counts);
      } catch (error) {
        queue.cancel(waiter, error);
      }
    }
  }

  #recordStart(counts: Counts): void {
    this.#quotas.record(this.#clock.now(), counts);
    // A waiter may be unable to go until this call stops counting, one interval after its start.
    // The start time was unknown until now, so no timer could be set for that waiter. Set it now.
    if (!this.#alarm) this.#serve();
  }

  #timeWhenFits(counts: Counts): number {
    return Math.max(this.#pauseEnd, this.#quotas.timeWhenFits(counts));
  }

  #hasCome(time: number): boolean {
    return time === 0 || time <= this.#clock.now();
  }

  #canGoOrSetAlarm(counts: Counts): boolean {
    if (this.#isRecalling) return false;
    const time = this.#timeWhenFits(counts);
    if (this.#hasCome(time)) return true;
    // If nobody is waiting, `counts` belongs to a new call that has not joined the queue, so no
    // timer is needed yet. If the call does join, `onWait` causes this method to run again.
    if (this.waiterCount > 0 && time !== this.#alarm?.time) this.#setAlarm(time);
    return false;
  }

  #setAlarm(time: number): void {
    this.#clearAlarm();
    if (time === Infinity) return;
    const timer = startSharedTimer(Math.max(1, Math.ceil(time - this.#clock.now())), () => {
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
