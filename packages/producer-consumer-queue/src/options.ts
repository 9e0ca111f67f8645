import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkChoice,
  checkCount,
  checkOptions,
  checkType,
  type CheckedProcessOptions,
} from '@asyncex/core/internal';

/** The options of a queue or collection. */
export interface QueueOptions<T> extends PrimitiveOptions {
  /** The most items that the queue can hold. It must be at least 1. Default: no limit. */
  maxCount?: number | undefined;
  /** The items that the queue starts with. There may be no more than `maxCount`. */
  items?: Iterable<T> | undefined;
  /**
   * What `enqueue` does when the queue is full: wait for room (the default), drop the oldest item,
   * or drop the new item.
   */
  whenFull?: 'wait' | 'drop-oldest' | 'drop-newest' | undefined;
  /**
   * Called with each dropped item. If it throws, the enqueue still succeeds, and the error becomes
   * an uncaught exception.
   */
  onDrop?: ((item: T) => void) | undefined;
}

/** The options of `dequeueMany` and `batches`. */
export interface DequeueManyOptions extends WaitOptions {
  /**
   * How many ms to wait for a full batch, counted from when the first item is available. A
   * `timeout` can cut this short. Default 0.
   */
  linger?: number | undefined;
}

/** The options of `process`. */
export interface ProcessOptions {
  /** The most calls of your function that run at once. Default 1. */
  concurrency?: number | undefined;
  /**
   * Stops `process` from taking more items. It does not abort the calls of your function that are
   * running.
   */
  signal?: AbortSignal | undefined;
  /**
   * Makes `process` resolve once the queue is empty and no `process` or `processBatches` on it is
   * working on an item. Use it when your function adds items to its own queue. The queue stays
   * open. It is a `TypeError` if the queue's `maxCount` can make a producer wait. Default false.
   */
  untilIdle?: boolean | undefined;
}

/** The options of `processBatches`. */
export interface ProcessBatchesOptions extends ProcessOptions {
  /**
   * How many ms to wait for a full batch, counted from when the first item is available. Default 0.
   */
  linger?: number | undefined;
}

/** The checked arguments of a call of `process` or `processBatches`. */
export interface PoolPlan<Work> extends CheckedProcessOptions {
  readonly fn: (work: Work, signal: AbortSignal) => unknown;
}

/** Queue options that are valid, with the defaults filled in. */
export interface CheckedQueueOptions<T> {
  readonly maxCount: number;
  readonly items: T[];
  readonly whenFull: NonNullable<QueueOptions<T>['whenFull']>;
  readonly onDrop: (item: T) => void;
}

const ignore = (): void => {};

/**
 * Checks the options and fills in defaults. `stored` is how many items the collection's store
 * already holds. Those items count towards `maxCount`.
 */
export function checkQueueOptions<T>(
  options: QueueOptions<T> | undefined,
  stored: number,
): CheckedQueueOptions<T> {
  const {
    maxCount = Infinity,
    items = [],
    whenFull = 'wait',
    onDrop = ignore,
  } = checkOptions(options);
  checkCount('maxCount', maxCount, 1, Infinity);
  checkChoice('whenFull', whenFull, ['wait', 'drop-oldest', 'drop-newest']);
  checkType('onDrop', onDrop, 'function');
  if (!items?.[Symbol.iterator]) throw badArgument('items', items, 'iterable');
  const list = [...items];
  const count = stored + list.length;
  if (count > maxCount) {
    throw badArgument('maxCount', maxCount, `at least the number of items, ${count}`, RangeError);
  }
  return { maxCount, items: list, whenFull, onDrop };
}
