import type { Waiter, WaitOptions } from '@asyncex/core';
import type { Store } from './stores.js';

/** One way of consuming. `dequeue`, iteration and `dequeueFromAny` differ only in this. */
export interface Read<T, Result> {
  /** Takes from a store that is not empty. */
  take(store: Store<T>): Result;
  /** Answers a completed, empty queue. `error` is what `dequeue` would reject with. */
  end(error: unknown, hasFailed: boolean): Result;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter): void;
  /** Called if its wait is cancelled. */
  onLeave?(): void;
}

/** A queue, as the code that consumes from it sees it. */
export interface Source<T> {
  /** Whether reads may have a `priority`. */
  readonly isOrdered: boolean;
  read<Result>(read: Read<T, Result>, options: WaitOptions | undefined): Promise<Result>;
  /** Rejects a waiting read with {@link WITHDRAWN}. Does nothing if it no longer waits. */
  withdraw(waiter: Waiter): void;
}

/** The method that gives a queue's {@link Source}. Registered, so it works between copies. */
export const SOURCE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.source');

/** The reason of a read that its own maker no longer wants. Users never see it. */
export const WITHDRAWN: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.withdrawn');

function rethrow(error: unknown): never {
  throw error;
}

/** Reads one item. */
export function readOne<T>(): Read<T, T> {
  return { take: (store) => store.take(), end: rethrow };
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
