import { badArgument, badNumber, checkOptions, checkType } from './checks.js';

/** What every waiting method accepts. */
export interface WaitOptions {
  /** Ends the wait with `signal.reason`. It has no effect once the wait is granted. */
  signal?: AbortSignal | undefined;
  /** The most ms to spend waiting; time spent holding is not counted. 0 means now or not at all. */
  timeout?: number | undefined;
  /** Higher goes first under `byPriority`. A `TypeError` on a primitive that has no `order`. */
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

/** Reads each option once and throws if any is bad. `isOrdered` says whether `priority` is allowed. */
export function checkWaitOptions(
  options: WaitOptions | undefined,
  isOrdered: boolean = false,
): CheckedWaitOptions {
  const { signal, timeout = Infinity, priority, tryFirst = false } = checkOptions(options);
  if (signal !== undefined && !(typeof signal?.aborted === 'boolean' && signal.addEventListener)) {
    throw badArgument('signal', signal, 'an AbortSignal');
  }
  if (typeof timeout !== 'number' || !(timeout >= 0)) {
    throw badNumber('timeout', timeout, '0 or more ms');
  }
  if (priority !== undefined) {
    if (!isOrdered) throw badArgument('priority', priority, 'left out where there is no order');
    if (typeof priority !== 'number' || Number.isNaN(priority)) {
      throw badNumber('priority', priority, 'a number');
    }
  }
  checkType('tryFirst', tryFirst, 'boolean');
  return { signal, timeout, priority, tryFirst };
}

/** Throws `signal.reason` if the signal forbids even an immediate grant. */
export function throwIfAborted({ signal, tryFirst }: CheckedWaitOptions): void {
  if (signal?.aborted && !tryFirst) throw signal.reason;
}
