import { checkType, Heap } from '@asyncex/core/internal';
import { RingBuffer } from './ring-buffer.js';

/**
 * Holds the items of an `AsyncCollection` and decides which comes out next. A method that throws
 * must change nothing; its error rejects the call that it was serving, or is uncaught if that
 * was a drop.
 */
export interface Store<T> {
  /** How many items it holds. */
  readonly size: number;
  /** Takes in an item. Under `'drop-oldest'` this comes before the drop, so it can be one too many. */
  add(item: T): void;
  /** Removes the next item. Never called on an empty store. */
  take(): T;
  /** Removes the item added longest ago, for `'drop-oldest'`. Without it, `take` chooses. */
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
 * A store that gives out first the item that `sort(compare)` would put first, and equal items in
 * arrival order. Adding and taking cost O(log n); dropping the oldest costs O(n).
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
