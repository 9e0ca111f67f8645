import { Heap, type HeapEntry } from '../support/heap.js';
import type { Waiter, WaitOrder } from './options.js';

/** Serves the waiter with the highest `rank` first. Waiters of equal rank go in arrival order. */
function byRank(rank: (waiter: Waiter) => number): WaitOrder {
  const heap = new Heap<{ waiter: Waiter; rank: number }>((a, b) => b.rank - a.rank);
  const entries = new Map<Waiter, HeapEntry<{ waiter: Waiter; rank: number }>>();
  return {
    add(waiter): void {
      entries.set(waiter, heap.add({ waiter, rank: rank(waiter) }));
    },
    first: () => heap.entries[0]?.value.waiter,
    remove(waiter): void {
      heap.remove(entries.get(waiter)!);
      entries.delete(waiter);
    },
  };
}

/**
 * An `order` that serves the newest waiter first, and ignores `priority`. While new waiters keep
 * arriving, an old waiter may never be served.
 */
export function lifo(): WaitOrder {
  let arrivals = 0;
  return byRank(() => arrivals++);
}

/**
 * An `order` that serves the waiter with the highest `priority` first. Waiters of equal priority go
 * in arrival order. While higher priorities keep arriving, a low one may never be served.
 */
export function byPriority(): WaitOrder {
  return byRank((waiter) => waiter.priority);
}
