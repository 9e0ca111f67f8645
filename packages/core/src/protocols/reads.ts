// How `dequeueFromAny` reads from a queue. The function and the queue can come from different
// copies of asyncex. If you change `Read` or `Source`, change the string of `SOURCE` too, so that a
// queue with another shape is refused.

import type { Waiter, WaitOptions } from '../wait/options.js';

/** The operations that a read needs from the place where a queue stores its items. */
export interface ItemSupply<T> {
  readonly size: number;
  take(): T;
}

/**
 * Describes one way of reading from a queue. `dequeue`, iteration and `dequeueFromAny` share all
 * their code except for this object.
 */
export interface Read<T, Result> {
  /**
   * Whether this read should go ahead with the `count` items that are in the queue, instead of
   * waiting for more. If this method is missing, one item is enough.
   */
  isReady?(count: number): boolean;
  /** Takes this read's items from `store`, which is not empty. */
  take(store: ItemSupply<T>): Result;
  /**
   * Gives the read's result when the queue is completed and empty. `error` is what `dequeue` would
   * reject with.
   */
  end(error: unknown, hasFailed: boolean): Result;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter): void;
  /** Called if the read is cancelled while it waits. */
  onLeave?(): void;
  /**
   * Called when the read's timeout passes. To avoid timing out, the read can make `isReady` return
   * true and have the queue check it again before this method returns.
   */
  onTimeout?(): void;
  /**
   * Called with the `TimeoutError` or `TooManyWaitersError` that the read is about to reject with.
   */
  onRefuse?(error: Error): void;
}

/** The parts of a queue that `dequeueFromAny` uses. */
export interface Source<T> {
  /** Whether the queue has an `order`, and so accepts reads that have a `priority`. */
  readonly isOrdered: boolean;
  /**
   * Whether the queue's items are reserved for an earlier read, such as a `dequeueMany` with
   * `linger`, that is waiting for more items to arrive.
   */
  readonly isAwaited: boolean;
  read<Result>(read: Read<T, Result>, options: WaitOptions | undefined): Promise<Result>;
  /**
   * Cancels a waiting read, which rejects with the internal `WITHDRAWN` symbol. Does nothing if the
   * read has stopped waiting.
   */
  withdraw(waiter: Waiter): void;
}

/**
 * The key of the method that returns a queue's {@link Source}. It is a registered symbol, so every
 * copy of asyncex has the same key.
 */
export const SOURCE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.source');
