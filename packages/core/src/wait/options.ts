import { badArgument, badNumber, checkOptions, checkType } from '../support/checks.js';
import { abortReason } from './reasons.js';

/** What every waiting method accepts. */
export interface WaitOptions {
  /** Ends the wait with `signal.reason`. It has no effect once the wait is granted. */
  signal?: AbortSignal | undefined;
  /** The most ms to spend waiting; time spent holding is not counted. 0 means now or not at all. */
  timeout?: number | undefined;
  /** Higher goes first under `byPriority`. A number is a `TypeError` where there is no `order`. */
  priority?: number | undefined;
  /** Succeed if no wait is needed, even when `signal` has already aborted. */
  tryFirst?: boolean | undefined;
}

/** What every primitive's constructor accepts. */
export interface PrimitiveOptions {
  /** Appears in errors, `util.inspect` and diagnostics. */
  name?: string | undefined;
  /** Sheds load: a wait that would be one too many rejects with `TooManyWaitersError`. */
  maxWaiters?: number | undefined;
  /** The `timeout` of each wait that gives none of its own. Default: no limit. */
  timeout?: number | undefined;
  /** Who is served next: `lifo`, `byPriority` or your own. The default is first in, first out. */
  order?: (() => WaitOrder) | undefined;
}

/** One pending wait. */
export interface Waiter {
  /** The wait's `priority` option, or 0. */
  readonly priority: number;
}

/** Decides which waiter is served next. Its methods must not call the primitive. */
export interface WaitOrder {
  /** Takes in a new waiter. */
  add(waiter: Waiter): void;
  /** The waiter to serve next, without removing it. */
  first(): Waiter | undefined;
  /** Forgets a waiter, wherever it stands. */
  remove(waiter: Waiter): void;
}

/** Wait options that are valid, with the defaults filled in. */
export interface CheckedWaitOptions {
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly priority: number | undefined;
  readonly tryFirst: boolean;
}

/** What a primitive's own options mean for its waits. */
export interface WaitDefaults {
  readonly timeout: number;
  /** Only with an order is a `priority` allowed. */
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
  // One options object often serves both a wait and `fetch`, whose `priority` is a string such as 'low'.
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

/** Whether `signal` has aborted, as far as the running code may know. */
export function hasAborted(signal: AbortSignal | undefined): signal is AbortSignal {
  try {
    return signal?.aborted === true;
  } catch {
    // workerd lets only the request that made a signal read it. Its listener still tells of an abort.
    return false;
  }
}

/** Throws if `signal` has aborted. With `tryFirst`, that does not forbid an immediate grant. */
export function throwIfAborted(signal: AbortSignal | undefined, tryFirst?: boolean): void {
  if (!tryFirst && hasAborted(signal)) throw abortReason(signal);
}
