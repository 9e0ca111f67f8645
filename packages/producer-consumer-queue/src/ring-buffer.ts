/**
 * The buffer never shrinks below this capacity, so that a small, busy queue never has to
 * reallocate.
 */
const KEPT_CAPACITY = 256;

/**
 * A first-in, first-out store. Its capacity is a power of two, and grows and shrinks with the
 * number of items.
 */
export class RingBuffer<T> {
  #slots: (T | undefined)[] = new Array<undefined>(4);
  #start = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  add(item: T): void {
    if (this.#size === this.#slots.length) this.#resize(this.#size * 2);
    this.#slots[this.#slotOf(this.#size++)] = item;
  }

  take(): T {
    const slot = this.#start;
    this.#start = this.#slotOf(1);
    return this.#empty(slot);
  }

  takeNewest(): T {
    return this.#empty(this.#slotOf(this.#size - 1));
  }

  #slotOf(position: number): number {
    return (this.#start + position) & (this.#slots.length - 1);
  }

  #empty(slot: number): T {
    const item = this.#slots[slot] as T;
    this.#slots[slot] = undefined;
    const capacity = this.#slots.length;
    // Shrink when a quarter full, not half full. Otherwise a size near the boundary would cause a
    // resize on every call.
    if (--this.#size * 4 <= capacity && capacity > KEPT_CAPACITY) this.#resize(capacity / 2);
    return item;
  }

  #resize(capacity: number): void {
    const slots = new Array<T | undefined>(capacity);
    for (let i = 0; i < this.#size; i++) slots[i] = this.#slots[this.#slotOf(i)];
    this.#slots = slots;
    this.#start = 0;
  }
}
