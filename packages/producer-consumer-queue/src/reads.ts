import type { Waiter } from '@asyncex/core';
import { done, type Read, type Step } from '@asyncex/core/internal';

function rethrow(error: unknown): never {
  throw error;
}

/** Reads one item. */
export const READ_ONE: Read<unknown, unknown> = { take: (store) => store.take(), end: rethrow };

/** Reads one step of a loop. */
export function readStep<T>(onWait: (waiter: Waiter) => void): Read<T, Step<T>> {
  return {
    take: (store) => ({ value: store.take(), done: false }),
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
        // The items in hand must not be lost. The next read meets the store's error.
      }
      return items;
    },
    end: rethrow,
  };
}
