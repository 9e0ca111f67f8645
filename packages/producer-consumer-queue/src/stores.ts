import { checkType, Heap } from '@asyncex/core/internal';
import { RingBuffer } from './ring-buffer.js';

/**
 * Holds the items of an `AsyncCollection` and decides which item comes out next.
 *
 * If a method throws, it must leave the store unchanged. The error then rejects the enqueue or
 * dequeue that called the method. An error while dropping an item becomes an uncaught exception
 * instead.
 */
export interface Store<T> {
  /** How many items the store holds. */
  readonly size: number;
  /**
   * Adds an item. With `whenFull: 'drop-oldest'`, this is called before the oldest item is dropped,
   * so the store briefly holds `maxCount + 1` items.
   */
  add(item: T): void;
  /** Removes and returns the next item. It is never called on an empty store. */
  take(): T;
  /**
   * Removes and returns the oldest item, for `whenFull: 'drop-oldest'`. If the store lacks this
   * method, `take` is used.
   */
  takeOldest?(): T;
}

/** A store that gives out its newest item first. */
export function stackStore<T>(): Store<T> {
  const ring = new RingBuffer<T>();
  return {
    get size(): number {
      return ring.size;
    },
    add: (item) => ring.add(item),
    take: () => ring.takeNewest(),
    takeOldest: () => ring.take(),
  };
}

/**
 * A store that gives out items in the order of `array.sort(compare)`. Equal items come out in
 * arrival order. Adding or taking an item costs O(log n), and dropping the oldest costs O(n).
 */
export function priorityStore<T>(compare: (a: T, b: T) => number): Store<T> {
  checkType('compare', compare, 'function');
  const heap = new Heap(compare);
  return {
    get size(): number {
      return heap.entries.length;
    },
    add: (item) => void heap.add(item),
    take: () => heap.remove(heap.entries[0]!),
    takeOldest: () => heap.remove(heap.entries.reduce((a, b) => (a.arrival < b.arrival ? a : b))),
  };
}
