import type { Waiter } from '@asyncex/core';
import { done, type Read, type Step } from '@asyncex/core/internal';

function rethrow(error: unknown): never {
  throw error;
}

/** Reads one item. */
export const READ_ONE: Read<unknown, unknown> = { take: (store) => store.take(), end: rethrow };

/**
 * Wraps `read` so that it returns `{ value, done }`, as an iterator's `next` does. When the queue
 * is completed and empty, the result is `done`. If the queue was completed with an error, the read
 * throws that error instead.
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
        // The store threw. Return the items that were already taken, or they would be lost. The
        // next read will call `take` again, and can report the error.
      }
      return items;
    },
    end: rethrow,
  };
}
