import type { Waiter, WaitOptions } from '@asyncex/core';
import { done, type Step } from '@asyncex/core/internal';
import type { Store } from './stores.js';

/** One way of consuming. `dequeue`, iteration and `dequeueFromAny` differ only in this. */
export interface Read<T, Result> {
  /** Whether it settles for `count` items, where more could come. By default one is enough. */
  isReady?(count: number): boolean;
  /** Takes from a store that is not empty. */
  take(store: Store<T>): Result;
  /** Answers a completed, empty queue. `error` is what `dequeue` would reject with. */
  end(error: unknown, hasFailed: boolean): Result;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter): void;
  /** Called if its wait is cancelled. */
  onLeave?(): void;
  /** Called with the timeout or the refusal that it is about to reject with. */
  onRefuse?(error: Error): void;
}

/** A queue, as `dequeueFromAny` sees it. The two can come from different releases. */
export interface Source<T> {
  /** Whether reads may have a `priority`. */
  readonly isOrdered: boolean;
  /** Whether its items are kept for a read that lingers. */
  readonly isAwaited?: boolean;
  read<Result>(read: Read<T, Result>, options: WaitOptions | undefined): Promise<Result>;
  /** Rejects a waiting read with `WITHDRAWN`. Does nothing if it no longer waits. */
  withdraw(waiter: Waiter): void;
}

/** The method that gives a queue's {@link Source}. Registered, so it works between copies. */
export const SOURCE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.source');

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
