import type { Waiter } from '@asyncex/core';
import { done, type Read, type Step } from '@asyncex/core/internal';

function rethrow(error: unknown): never {
  throw error;
}

/** Reads one item. */
export const READ_ONE: Read<unknown, unknown> = { take: (store) => store.take(), end: rethrow };

/**
 * Adapts `read` to an iterator's `next`. The end of the queue ends the iteration, and throws only
 * if the queue was completed with an error.
 */
export function asStep<T, Value>(
  read: Read<T, Value>,
  onWait: (waiter: Waiter) => void,
): Read<T, Step<Value>> {
  return {
    take: (store) => ({ value: read.take(store), done: false }),
    end: (error, hasFailed) => (hasFailed ? rethrow(error) : done()),
    onWait,
  };
}

/** Reads as many items as there are, up to `max`. */
export function readMany<T>(max: number): Read<T, T[]> {
  return {
    take(store): T[] {
      const items = [store.take()];
      try {
        while (items.length < max && store.size > 0) items.push(store.take());
      } catch {
        // Return the items that were already taken, or they would be lost. The next read will run
        // into the store's error.
      }
      return items;
    },
    end: rethrow,
  };
}
