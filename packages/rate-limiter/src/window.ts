/** The grants of the last `interval` ms, as of the last `advance`. */
export class Window {
  /** The sum of their counts. */
  total: number = 0;
  readonly #interval: number;
  /** From `#start` on, oldest first: when each grant stops counting, then its count. */
  #grants: number[] = [];
  #start = 0;
  #now = 0;
  /** Added to the clock, which goes back when fake timers come or go. */
  #offset = 0;

  constructor(interval: number) {
    this.#interval = interval;
  }

  /** Reads the clock, and drops the grants that are too old to count. */
  advance(): void {
    const clock = performance.now();
    if (clock + this.#offset < this.#now) this.#offset = this.#now - clock;
    else this.#now = clock + this.#offset;
    const grants = this.#grants;
    for (; this.#start < grants.length && grants[this.#start]! <= this.#now; this.#start += 2) {
      this.total -= grants[this.#start + 1]!;
    }
    // Only once half is dead, so that each grant is copied once on average.
    if (this.#start * 2 <= grants.length) return;
    this.#grants = grants.slice(this.#start);
    this.#start = 0;
  }

  add(count: number): void {
    if (count === 0) return;
    this.#grants.push(this.#now + this.#interval, count);
    this.total += count;
  }

  /** In how many ms the total will be down to `total`, which it is above now. */
  timeUntil(total: number): number {
    let index = this.#start;
    for (let left = this.total; (left -= this.#grants[index + 1]!) > total;) index += 2;
    return this.#grants[index]! - this.#now;
  }
}
