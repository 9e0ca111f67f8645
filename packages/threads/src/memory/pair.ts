/** The largest count that a word of shared memory holds. */
export const MAX_COUNT: number = 2 ** 31 - 1;

// These two views convert between a 64-bit value and its 32-bit halves without BigInt arithmetic.
const whole = /* @__PURE__ */ new BigInt64Array(1);
const halves = /* @__PURE__ */ (() => new Int32Array(whole.buffer))();

/**
 * A snapshot of two adjacent 32-bit words of shared memory, which are read and replaced atomically.
 */
export class Pair {
  readonly first: number;
  readonly second: number;
  readonly #pairs: BigInt64Array;
  readonly #index: number;
  readonly #seen: bigint;

  /** Loads `pairs[index]`. */
  constructor(pairs: BigInt64Array, index: number) {
    this.#pairs = pairs;
    this.#index = index;
    whole[0] = this.#seen = Atomics.load(pairs, index);
    this.first = halves[0]!;
    this.second = halves[1]!;
  }

  /** Whether memory still holds this snapshot. */
  get isCurrent(): boolean {
    return Atomics.load(this.#pairs, this.#index) === this.#seen;
  }

  /**
   * Stores both words, unless another thread has changed either one since the snapshot. Returns
   * whether it stored them.
   */
  replace(first: number, second: number): boolean {
    halves[0] = first;
    halves[1] = second;
    return Atomics.compareExchange(this.#pairs, this.#index, this.#seen, whole[0]!) === this.#seen;
  }
}
