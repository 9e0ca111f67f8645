import type { Waiter } from '@asyncex/core';
import { done, type Read, type Step } from '@asyncex/core/internal';

function rethrow(error: unknown): never {
  throw error;
}

/** Reads one item. */
export const READ_ONE: Read<unknown, unknown> = { take: (store) => store.take(), end: rethrow };

/** Makes `read` one step of a loop, which ends without an error unless the queue has failed. */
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
        // The items in hand must not be lost. The next read meets the store's error.
      }
      return items;
    },
    end: rethrow,
  };
}
