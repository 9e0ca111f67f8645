/** A value's place in a {@link Heap}. */
export interface HeapEntry<T> {
  readonly value: T;
  /** A number that rises with each `add`. It puts equal values in arrival order. */
  readonly arrival: number;
  index: number;
}

const parentOf = (index: number): number => (index - 1) >> 1;

/**
 * A binary min-heap that keeps equal values in arrival order. Each operation finishes comparing
 * before it moves anything, so a `compare` that throws changes nothing.
 */
export class Heap<T> {
  readonly #compare: (a: T, b: T) => number;
  readonly #entries: HeapEntry<T>[] = [];
  #arrivals = 0;

  constructor(compare: (a: T, b: T) => number) {
    this.#compare = compare;
  }

  /** All the entries. The smallest is first, and the rest are in heap order. */
  get entries(): readonly HeapEntry<T>[] {
    return this.#entries;
  }

  add(value: T): HeapEntry<T> {
    const hole = this.#entries.length;
    const entry = { value, arrival: this.#arrivals++, index: hole };
    this.#fill(hole, entry, this.#rise(entry, hole));
    return entry;
  }

  remove({ index: hole, value }: HeapEntry<T>): T {
    const lastIndex = this.#entries.length - 1;
    if (hole !== lastIndex) {
      const last = this.#entries[lastIndex]!;
      const above = this.#rise(last, hole);
      this.#fill(hole, last, above === hole ? this.#sink(last, hole, lastIndex) : above);
    }
    // Setting `length` lets the engine shrink the array's storage, which `pop` does not.
    this.#entries.length = lastIndex;
    return value;
  }

  #precedes(a: HeapEntry<T>, b: HeapEntry<T>): boolean {
    return (this.#compare(a.value, b.value) || a.arrival - b.arrival) < 0;
  }

  /** Returns the position where `entry` belongs, searching upwards from `index`. */
  #rise(entry: HeapEntry<T>, index: number): number {
    while (index > 0 && this.#precedes(entry, this.#entries[parentOf(index)]!)) {
      index = parentOf(index);
    }
    return index;
  }

  /**
   * Returns the position where `entry` belongs, searching downwards from `index` and stopping
   * before `end`.
   */
  #sink(entry: HeapEntry<T>, index: number, end: number): number {
    const entries = this.#entries;
    for (let child; (child = 2 * index + 1) < end; index = child) {
      if (child + 1 < end && this.#precedes(entries[child + 1]!, entries[child]!)) child++;
      if (this.#precedes(entry, entries[child]!)) break;
    }
    return index;
  }

  /**
   * Puts `entry` at `target`. To make room, each entry on the path from `target` to the empty
   * position `hole` moves one step towards `hole`.
   */
  #fill(hole: number, entry: HeapEntry<T>, target: number): void {
    for (; hole > target; hole = parentOf(hole)) this.#put(this.#entries[parentOf(hole)]!, hole);
    for (; target > hole; target = parentOf(target)) {
      const displaced = this.#entries[target]!;
      this.#put(entry, target);
      entry = displaced;
    }
    this.#put(entry, hole);
  }

  #put(entry: HeapEntry<T>, index: number): void {
    this.#entries[index] = entry;
    entry.index = index;
  }
}
