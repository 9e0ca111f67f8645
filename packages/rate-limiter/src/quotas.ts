// A limiter can have one quota or several named quotas. This file turns both forms into lists, so
// that the rest of the code need not tell them apart. Each quota has a `Window`, which tracks its
// recent use, and each call has a list of how much it uses of each quota.

import { badArgument, checkCount, checkInterval } from '@asyncex/core/internal';
import { Window } from './window.js';

/** A rate limit: at most `limit` calls in any period of `interval` ms. */
export interface Quota {
  /** How many calls are allowed in one interval. It must be a whole number, 1 or more. */
  limit: number;
  /** The length of the interval, in ms. */
  interval: number;
}

/** How much one call uses of each quota, in the order in which the quotas were declared. */
export type Counts = readonly number[];

/**
 * Whether `value` is a plain object. An array or a `Map` is refused, because its contents would be
 * silently ignored.
 */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && Object.prototype.toString.call(value) === '[object Object]';
}

function windowOf({ limit, interval }: Quota, prefix: string): Window {
  checkCount(`${prefix}limit`, limit, 1);
  checkInterval(`${prefix}interval`, interval);
  return new Window(limit, interval);
}

/** The quotas of one limiter. A method that reserves or records a call updates every quota. */
export class Quotas {
  readonly #windows: readonly Window[];
  /** `undefined` if the limiter has a single quota without a name. */
  readonly #names: readonly string[] | undefined;
  /** The counts for a call that has no `count` option: 1 of each quota. */
  readonly #ones: Counts;
  /**
   * For each quota, an upper bound on how much of it any waiting call asks for. If a new limit is
   * at least this large, no waiting call can exceed it, so `setLimit` need not search the queue.
   */
  readonly #largestWaiting: number[];

  static single(limit: number, interval: number): Quotas {
    return new Quotas([windowOf({ limit, interval }, '')], undefined);
  }

  static named(quotas: Record<string, Quota>): Quotas {
    const entries = Object.entries(quotas);
    if (entries.length === 0) throw new TypeError('quotas must name at least one quota');
    if (typeof quotas.limit === 'number') {
      throw new TypeError(
        'For one quota, give limit and interval as two arguments, not as an object',
      );
    }
    const windows = entries.map(([name, quota]) => {
      if (!isRecord(quota)) throw badArgument(`quotas.${name}`, quota, '{ limit, interval }');
      return windowOf(quota, `quotas.${name}.`);
    });
    return new Quotas(windows, Object.keys(quotas));
  }

  private constructor(windows: Window[], names: string[] | undefined) {
    this.#windows = windows;
    this.#names = names;
    this.#ones = windows.map(() => 1);
    this.#largestWaiting = windows.map(() => 0);
  }

  /**
   * Converts a call's `count` option to a list with one number for each quota. Throws if `count`
   * has the wrong form, or asks for more than a quota's limit.
   */
  countsOf(count: unknown): Counts {
    if (count === undefined) return this.#ones;
    const counts = this.#names ? this.#countsByName(count) : [count as number];
    this.check(counts);
    return counts;
  }

  /** Throws unless each of `counts` is a whole number within its limit. */
  check(counts: Counts): void {
    this.#windows.forEach(({ limit }, index) => {
      checkCount(this.#names ? `count.${this.#names[index]}` : 'count', counts[index]!, 0, limit);
    });
  }

  /** Returns how much is left, at time `now`, of the quota that has the least left. */
  unusedAt(now: number): number {
    return Math.min(...this.#windows.map((window) => window.unusedAt(now)));
  }

  /**
   * The earliest time at which every quota has room for its entry in `counts`. It is 0 if no
   * earlier call has to expire first. It is `Infinity` if there would be no room even after every
   * call that has started has expired.
   */
  timeWhenFits(counts: Counts): number {
    let time = 0;
    for (let i = 0; i < counts.length; i++) {
      time = Math.max(time, this.#windows[i]!.timeWhenFits(counts[i]!));
    }
    return time;
  }

  reserve(counts: Counts): void {
    for (let i = 0; i < counts.length; i++) this.#windows[i]!.reserved += counts[i]!;
  }

  unreserve(counts: Counts): void {
    this.reserve(counts.map((count) => -count));
  }

  /** Records that a call started at `now`, moving its `counts` from reserved to used. */
  record(now: number, counts: Counts): void {
    for (let i = 0; i < counts.length; i++) this.#windows[i]!.record(now, counts[i]!);
  }

  /**
   * Must be called for each call that starts waiting, so that `setLimit` knows the largest amount
   * that a waiting call may be asking for.
   */
  noteWaiting(counts: Counts): void {
    for (let i = 0; i < counts.length; i++) {
      this.#largestWaiting[i] = Math.max(this.#largestWaiting[i]!, counts[i]!);
    }
  }

  /**
   * Changes the limit of the quota called `name`. Returns true if some waiter may be asking for
   * more than the new limit, in which case the caller must reject such waiters, and call
   * `noteWaiting` again for the others.
   */
  setLimit(limit: number, name: unknown): boolean {
    checkCount('limit', limit, 1);
    const index = this.#indexOf(name, 'quota');
    this.#windows[index]!.limit = limit;
    if (this.#largestWaiting[index]! <= limit) return false;
    this.#largestWaiting.fill(0);
    return true;
  }

  #indexOf(name: unknown, argument: string): number {
    if (!this.#names) {
      if (name === undefined) return 0;
      throw badArgument(argument, name, 'left out, as this limiter has no named quotas');
    }
    const index = this.#names.indexOf(name as string);
    if (index >= 0) return index;
    const choices = this.#names.map((each) => JSON.stringify(each)).join(', ');
    throw badArgument(argument, name, `one of ${choices}`);
  }

  #countsByName(count: unknown): Counts {
    if (!isRecord(count)) throw badArgument('count', count, 'an object of counts by quota name');
    const counts = [...this.#ones];
    for (const [name, value = 1] of Object.entries(count)) {
      counts[this.#indexOf(name, 'each name in count')] = value as number;
    }
    return counts;
  }
}
