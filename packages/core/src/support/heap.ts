/** A value's place in a {@link Heap}. */
export interface HeapEntry<T> {
  readonly value: T;
  /** Rises with each `add`. */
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

  /** Every entry; the least is first. */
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
    // Unlike `pop`, this lets the engine shrink the array.
    this.#entries.length = lastIndex;
    return value;
  }

  #precedes(a: HeapEntry<T>, b: HeapEntry<T>): boolean {
    return (this.#compare(a.value, b.value) || a.arrival - b.arrival) < 0;
  }

  /** Where `entry` belongs among `index` and its ancestors. */
  #rise(entry: HeapEntry<T>, index: number): number {
    while (index > 0 && this.#precedes(entry, this.#entries[parentOf(index)]!)) {
      index = parentOf(index);
    }
    return index;
  }

  /** Where `entry` belongs among `index` and its descendants before `end`. */
  #sink(entry: HeapEntry<T>, index: number, end: number): number {
    const entries = this.#entries;
    for (let child; (child = 2 * index + 1) < end; index = child) {
      if (child + 1 < end && this.#precedes(entries[child + 1]!, entries[child]!)) child++;
      if (this.#precedes(entry, entries[child]!)) break;
    }
    return index;
  }

  /** Puts `entry` at `target`, moving each entry on the path between one step towards `hole`. */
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
