/**
 * Tracks the use of one quota. It keeps a log of the calls that have started, and a reserved amount
 * for the calls that have been granted but have not started yet.
 */
export class Window {
  limit: number;
  /**
   * How much of the limit is set aside for calls that have been allowed but have not started. A
   * call's interval begins only when `record` moves its amount from here to the log.
   */
  reserved: number = 0;
  readonly #interval: number;
  /** For each call that has started, the time at which it stops counting. Oldest first. */
  #ends: number[] = [];
  /**
   * For each logged call, the running total of the counts up to and including that call. The totals
   * allow a binary search.
   */
  #sums: number[] = [];
  /** The index of the oldest call that is not yet known to have expired. */
  #first = 0;

  constructor(limit: number, interval: number) {
    this.limit = limit;
    this.#interval = interval;
  }

  /**
   * How much of the limit is unused at `now`. The result is negative if the limit was lowered below
   * the amount in use.
   */
  unusedAt(now: number): number {
    this.#dropExpired(now);
    return this.limit - this.reserved - (this.#total - this.#expired);
  }

  /** Logs a call that starts at `now`, moving its `count` from `reserved` to the log. */
  record(now: number, count: number): void {
    this.#dropExpired(now);
    if (count === 0) return;
    this.reserved -= count;
    // The totals include expired calls, which could make them too large to be exact.
    if (this.#first > 0 && this.#total > Number.MAX_SAFE_INTEGER - count) this.#compact();
    this.#sums.push(this.#total + count);
    this.#ends.push(now + this.#interval);
  }

  /**
   * The earliest time at which the limit has room for `count` more. It is 0 if no logged call has
   * to expire first, and `Infinity` if there would be no room even after they have all expired.
   */
  timeWhenFits(count: number): number {
    const mustExpire = this.#total - (this.limit - this.reserved - count);
    if (count === 0 || mustExpire <= this.#expired) return 0;
    let [low, high] = [this.#first, this.#sums.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#sums[middle]! < mustExpire) low = middle + 1;
      else high = middle;
    }
    return this.#ends[low] ?? Infinity;
  }

  get #total(): number {
    return this.#sumBefore(this.#sums.length);
  }

  get #expired(): number {
    return this.#sumBefore(this.#first);
  }

  #sumBefore(index: number): number {
    return index === 0 ? 0 : this.#sums[index - 1]!;
  }

  #dropExpired(now: number): void {
    while (this.#first < this.#ends.length && this.#ends[this.#first]! <= now) this.#first++;
    // Copy the log only when over half of it has expired, so each call is copied once on average.
    if (this.#first * 2 > this.#ends.length) this.#compact();
  }

  #compact(): void {
    const expired = this.#expired;
    this.#ends = this.#ends.slice(this.#first);
    this.#sums = this.#sums.slice(this.#first).map((sum) => sum - expired);
    this.#first = 0;
  }
}
