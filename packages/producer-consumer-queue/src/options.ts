import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkChoice,
  checkCount,
  checkOptions,
  checkType,
} from '@asyncex/core/internal';

/** The options of a queue or collection. */
export interface QueueOptions<T> extends PrimitiveOptions {
  /** The most items it holds, at least 1. Default: unbounded. */
  maxCount?: number | undefined;
  /** The items it starts with, no more than `maxCount`. */
  items?: Iterable<T> | undefined;
  /** What enqueuing does at `maxCount`: wait (default), drop the oldest item, or drop the new one. */
  whenFull?: 'wait' | 'drop-oldest' | 'drop-newest' | undefined;
  /** Gets each dropped item. If it throws, the enqueue still succeeds and the error is uncaught. */
  onDrop?: ((item: T) => void) | undefined;
}

/** The options of `dequeueMany` and `batches`. */
export interface DequeueManyOptions extends WaitOptions {
  /** Once there is an item, how many ms to wait for a whole batch. `timeout` cuts it short. Default 0. */
  linger?: number | undefined;
}

/** Queue options that are valid, with the defaults filled in. */
export interface CheckedQueueOptions<T> {
  readonly maxCount: number;
  readonly items: T[];
  readonly whenFull: NonNullable<QueueOptions<T>['whenFull']>;
  readonly onDrop: (item: T) => void;
}

const ignore = (): void => {};

/** Throws if any option is bad, or if `items` do not fit beside the `stored` ones. */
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
