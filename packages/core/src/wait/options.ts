import { badArgument, badNumber, checkOptions, checkType } from '../support/checks.js';
import { abortReason } from './reasons.js';

/** The options that every waiting method accepts. */
export interface WaitOptions {
  /**
   * Cancels the wait, which then rejects with `signal.reason`. Aborting has no effect once the wait
   * has succeeded.
   */
  signal?: AbortSignal | undefined;
  /**
   * How long to wait, in ms, before rejecting with a `TimeoutError`. It does not limit how long a
   * lock is held. With 0, the call succeeds only if it needs no waiting.
   */
  timeout?: number | undefined;
  /**
   * If the primitive has `order: byPriority`, a waiter with a higher priority goes first. Passing a
   * number to a primitive that has no `order` is a `TypeError`.
   */
  priority?: number | undefined;
  /** If true, the call succeeds when it needs no waiting, even if `signal` has already aborted. */
  tryFirst?: boolean | undefined;
}

/** The options that every primitive's constructor accepts. */
export interface PrimitiveOptions {
  /** A name for the primitive, which appears in errors, `util.inspect` and diagnostics. */
  name?: string | undefined;
  /**
   * The most tasks that may wait at once. Any further wait rejects with a `TooManyWaitersError`.
   * Default: no limit.
   */
  maxWaiters?: number | undefined;
  /** The default `timeout`, for waits that do not give their own. Default: no limit. */
  timeout?: number | undefined;
  /**
   * Decides which waiter goes next. Pass `lifo`, `byPriority` or a function of your own. The
   * default is first in, first out.
   */
  order?: (() => WaitOrder) | undefined;
}

/** One pending wait. */
export interface Waiter {
  /** The wait's `priority` option, or 0. */
  readonly priority: number;
}

/** Decides which waiter goes next. Its methods must not call the primitive. */
export interface WaitOrder {
  /** Adds a new waiter. */
  add(waiter: Waiter): void;
  /** Returns the waiter that should go next, without removing it. */
  first(): Waiter | undefined;
  /** Removes a waiter, which need not be the first. */
  remove(waiter: Waiter): void;
}

/** Wait options that are valid, with the defaults filled in. */
export interface CheckedWaitOptions {
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly priority: number | undefined;
  readonly tryFirst: boolean;
}

/** The options of a primitive's constructor that `checkWaitOptions` needs to check one wait. */
export interface WaitDefaults {
  readonly timeout: number;
  /** A wait may have a `priority` only if the primitive has an order. */
  readonly order?: unknown;
}

/** Throws unless `value` is a length of time, which may be `Infinity`. */
export function checkDuration(name: string, value: number): void {
  if (typeof value !== 'number' || !(value >= 0)) throw badNumber(name, value, '0 or more ms');
}

/** Reads each option once and throws if any is bad. */
export function checkWaitOptions(
  options: WaitOptions | undefined,
  defaults?: WaitDefaults,
): CheckedWaitOptions {
  const {
    signal,
    timeout = defaults?.timeout ?? Infinity,
    priority: given,
    tryFirst = false,
  } = checkOptions(options);
  // Users often pass the same options object to a wait and to `fetch`, whose `priority` is a string
  // such as 'low'. So a primitive without an `order` ignores a string instead of throwing.
  const priority = typeof given === 'string' && !defaults?.order ? undefined : given;
  if (signal !== undefined && !(typeof signal?.aborted === 'boolean' && signal.addEventListener)) {
    throw badArgument('signal', signal, 'an AbortSignal');
  }
  checkDuration('timeout', timeout);
  if (priority !== undefined) {
    if (!defaults?.order) {
      throw badArgument('priority', priority, 'left out where there is no order');
    }
    if (typeof priority !== 'number' || Number.isNaN(priority)) {
      throw badNumber('priority', priority, 'a number');
    }
  }
  checkType('tryFirst', tryFirst, 'boolean');
  return { signal, timeout, priority, tryFirst };
}

/** Whether `signal` has aborted. Returns false if this code is not allowed to read the signal. */
export function hasAborted(signal: AbortSignal | undefined): signal is AbortSignal {
  try {
    return signal?.aborted === true;
  } catch {
    // On workerd (Cloudflare's runtime), only the request that created a signal may read it. We
    // still learn of an abort through our listener.
    return false;
  }
}

/**
 * Throws if `signal` has aborted, unless `tryFirst` says that the call may still succeed without
 * waiting.
 */
export function throwIfAborted(signal: AbortSignal | undefined, tryFirst?: boolean): void {
  if (!tryFirst && hasAborted(signal)) throw abortReason(signal);
}
