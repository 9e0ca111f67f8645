import { Heap, type HeapEntry } from '../support/heap.js';
import type { Waiter, WaitOrder } from './options.js';

/** Serves the waiter with the highest `rank`, and equals in arrival order. */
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

/** The `order` that serves the newest waiter first, whatever its `priority`. Old ones can starve. */
export function lifo(): WaitOrder {
  let arrivals = 0;
  return byRank(() => arrivals++);
}

/** The `order` that serves the highest `priority` first, and equals as they came. Low ones can starve. */
export function byPriority(): WaitOrder {
  return byRank((waiter) => waiter.priority);
}
