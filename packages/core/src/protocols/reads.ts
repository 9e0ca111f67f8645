// How `dequeueFromAny` reads from a queue. The two can come from different releases, so the key and
// the members of `Read` and `Source` must never change. An optional member may be added.

import type { Waiter, WaitOptions } from '../wait/options.js';

/** The part of a queue's store that a read uses. */
export interface ItemSupply<T> {
  readonly size: number;
  take(): T;
}

/** One way of consuming. `dequeue`, iteration and `dequeueFromAny` differ only in this. */
export interface Read<T, Result> {
  /** Whether it settles for `count` items, where more could come. By default one is enough. */
  isReady?(count: number): boolean;
  /** Takes from a store that is not empty. */
  take(store: ItemSupply<T>): Result;
  /** Answers a completed, empty queue. `error` is what `dequeue` would reject with. */
  end(error: unknown, hasFailed: boolean): Result;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter): void;
  /** Called if its wait is cancelled. */
  onLeave?(): void;
  /** Called when its timeout passes, as a last chance to become ready. */
  onTimeout?(): void;
  /** Called with the timeout or the refusal that it is about to reject with. */
  onRefuse?(error: Error): void;
}

/** A queue, as `dequeueFromAny` sees it. */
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
