import type { WaitOptions } from '@asyncex/core';
import {
  badArgument,
  badNumber,
  checkCount,
  checkDuration,
  checkMethods,
  checkOptions,
  checkProcess,
  checkType,
  checkWaitOptions,
  jsonCodec,
  MAX_DELAY,
  type CheckedWaitOptions,
  type Codec,
} from '@asyncex/core/internal';
import { escapeName } from '../connection/route.js';
import {
  checkId,
  checkRedisOptions,
  type RedisId,
  type RedisServerOptions,
  type ServerNeeds,
} from '../options.js';
import { describeError, type QueueTarget } from './target.js';

/** The options of {@link RedisProducerConsumerQueue}. */
export interface RedisQueueOptions<T> extends RedisServerOptions {
  /**
   * The most items that the queue can hold, including those being worked on. Default: no limit.
   *
   * The first producer stores this number in Redis. Other processes must give the same number,
   * unless they set the `resizable` option. A process that never adds items may leave `maxCount`
   * out.
   */
  maxCount?: number | undefined;
  /**
   * Lets you change `maxCount` from one deploy to the next. With this option, the queue works even
   * if Redis has a different number stored, and stores its own number whenever it adds an item or
   * waits for room. Deploy this option to every process before you change the number. Default
   * false.
   */
  resizable?: boolean | undefined;
  /**
   * If a process stops renewing its lease, for example because it has crashed, Redis waits this
   * many ms. Redis then takes back the items that the process was working on, and drops the process
   * from the line of waiters. At least 50. Default 10,000.
   */
  lease?: number | undefined;
  /**
   * How many times an item is tried before it moves to the failed items, which `failed()` lists. If
   * a consumer loses its lease while it holds the item, that counts as an attempt. Default 3.
   */
  maxAttempts?: number | undefined;
  /**
   * How many ms an item waits in Redis after its first failure, before it is tried again. The wait
   * doubles with each further failure, up to 64 times this number, and varies by up to a fifth.
   * There is no wait after `giveBack` or a lost lease. Default 1,000, and at most 2^31 - 1. With 0,
   * items never wait.
   */
  retryDelay?: number | undefined;
  /**
   * Turns items into bytes and back. The default is JSON, with which `enqueue` refuses a value that
   * JSON would change, such as a `Date` or a `Map`.
   */
  codec?: Codec<T> | undefined;
  /** The most bytes that an encoded item may have. Default 1 MiB. */
  maxItemBytes?: number | undefined;
  /**
   * The most waits that this object may have pending. Any further wait rejects with a
   * `TooManyWaitersError`. A call counts as pending at least until Redis answers, even if the queue
   * has room or items. The limit applies separately to producers and to consumers.
   */
  maxWaiters?: number | undefined;
  /**
   * The default `timeout`, for waits that do not give their own. It does not apply to `process`.
   * Default: no limit.
   */
  timeout?: number | undefined;
}

/** The options of {@link RedisProducerConsumerQueue.enqueueOnce}. */
export interface RedisEnqueueOnceOptions extends WaitOptions {
  /** What makes two items the same. `7`, `7n` and `'7'` are the same id. */
  id: RedisId;
  /**
   * If this call adds its item, for how many ms the queue then refuses other items with the same
   * `id`. `Infinity` means until `delete()`.
   */
  within: number;
}

/** The options of `enqueueOnce`, as the Lua script takes them. */
export interface Uniqueness {
  readonly id: string;
  readonly within: string;
}

/** The options of {@link RedisProducerConsumerQueue.process}. */
export interface RedisProcessOptions<T> {
  /**
   * The most items that are processed at once. Default 1, with which `process` keeps the queue's
   * order, and so takes no other item while a failed one waits for its retry.
   */
  concurrency?: number | undefined;
  /**
   * Stops `process` from taking more items. It does not abort the calls of your function that are
   * running. If such a call rejects after the abort, its item goes back to the queue without using
   * up an attempt.
   */
  signal?: AbortSignal | undefined;
  /**
   * Called when your function fails for an item, or when an item's acknowledgement fails. `onError`
   * is awaited, and if it throws, `process` stops with that error. By default, the whole error is
   * printed to stderr.
   */
  onError?: ((error: unknown, value: T) => unknown) | undefined;
  /**
   * Called each time that your function fails for an item. If `shouldRetry` returns false, the item
   * moves to `failed()` at once, even if it has attempts left, and the failure does not slow the
   * consumer. `shouldRetry` is awaited, and if it throws, `process` stops with that error.
   */
  shouldRetry?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined;
  /**
   * The longest pause between items, in ms. While your function keeps failing, `process` pauses for
   * longer and longer, up to this limit. The next success ends the pauses. Default 2,000. With 0,
   * `process` never pauses.
   */
  maxBackoff?: number | undefined;
  /**
   * Makes `process` resolve once the queue has no items at all: none that is ready, none that any
   * process is working on, and none that waits for a retry. Use it when your function adds items to
   * its own queue. The queue stays open. It is a `TypeError` if this object has a `maxCount`.
   * Default false.
   */
  untilIdle?: boolean | undefined;
}

/**
 * The options of {@link RedisProducerConsumerQueue.processBatches}. `concurrency` counts batches,
 * and `onError` gets the whole array. If `shouldRetry` returns false for several items, they are
 * tried again at once, each by itself.
 */
export interface RedisProcessBatchesOptions<T> extends RedisProcessOptions<T[]> {
  /**
   * How many ms to wait for a full batch, counted from when its first item arrives. The wait ends
   * early if the queue is full or completed. Default 0.
   */
  linger?: number | undefined;
}

/**
 * The options after checking, with defaults filled in. `maxCount` stays undefined if it was left
 * out.
 */
export interface CheckedRedisQueueOptions<T> {
  readonly maxCount: number | undefined;
  readonly resizable: boolean;
  readonly needs: ServerNeeds;
  readonly lease: number;
  readonly maxAttempts: number;
  readonly retryDelay: number;
  readonly codec: Codec<T>;
  readonly maxItemBytes: number;
  readonly maxWaiters: number;
  readonly timeout: number | undefined;
}

/** How the items are grouped into `Work`, which is what one call of the user's function gets. */
export interface Grouping<T, Work> {
  /** The most items in one call. */
  readonly max: number;
  readonly linger: number;
  workOf(deliveries: readonly { readonly value: T }[]): Work;
}

/** The checked arguments of a call of `process` or `processBatches`. */
export interface ProcessPlan<T, Work> extends Grouping<T, Work> {
  readonly fn: (work: Work, signal: AbortSignal) => unknown;
  readonly concurrency: number;
  readonly limits: CheckedWaitOptions;
  readonly untilIdle: boolean;
  readonly onError: (error: unknown, work: Work) => unknown;
  readonly shouldRetry: RedisProcessOptions<Work>['shouldRetry'];
  readonly maxBackoff: number;
}

/** The longest string that Redis accepts by default. */
const MAX_BYTES = 512 * 2 ** 20;

export function checkQueueOptions<T>(
  name: string,
  options: RedisQueueOptions<T> | undefined,
): CheckedRedisQueueOptions<T> {
  const { lease, maxWaiters, needs, timeout } = checkRedisOptions(name, options);
  const {
    maxCount,
    resizable = false,
    maxAttempts = 3,
    retryDelay = 1000,
    codec = jsonCodec,
    maxItemBytes = 2 ** 20,
    items,
    whenFull = 'wait',
  } = checkOptions<RedisQueueOptions<T> & { items?: unknown; whenFull?: unknown }>(options);
  if (maxCount !== undefined) checkCount('maxCount', maxCount, 1, Infinity);
  checkType('resizable', resizable, 'boolean');
  checkCount('maxAttempts', maxAttempts, 1, Infinity);
  checkDuration('retryDelay', retryDelay);
  if (retryDelay > MAX_DELAY) throw badNumber('retryDelay', retryDelay, `at most ${MAX_DELAY} ms`);
  checkMethods('codec', codec, ['encode', 'decode']);
  checkCount('maxItemBytes', maxItemBytes, 0, MAX_BYTES);
  // Refuse the options that only the in-process queue supports. If we ignored them, code that
  // switched to this queue would silently lose its initial `items`, or its `whenFull` behaviour.
  const leftOut = 'left out of a queue on Redis';
  if (items !== undefined) throw badArgument('items', items, leftOut);
  if (whenFull !== 'wait') throw badArgument('whenFull', whenFull, leftOut);
  return {
    maxCount,
    resizable,
    needs,
    lease,
    maxAttempts,
    retryDelay,
    codec,
    maxItemBytes,
    maxWaiters,
    timeout,
  };
}

export function checkUniqueness(options: RedisEnqueueOnceOptions): Uniqueness {
  const { id, within } = checkOptions(options);
  const text = checkId(id!);
  checkDuration('within', within!);
  return { id: escapeName(text), within: within === Infinity ? 'inf' : String(within) };
}

export function checkPlan<T, Work>(
  { label, maxCount }: QueueTarget,
  grouping: Grouping<T, Work>,
  fn: ProcessPlan<T, Work>['fn'],
  options: RedisProcessOptions<Work> | undefined,
): ProcessPlan<T, Work> {
  const what = grouping.max === 1 ? 'An item' : 'A batch';
  const print = (error: unknown): void =>
    console.error('%s', `${what} of ${label} failed: ${describeError(error)}`);
  const isBounded = /\d/.test(maxCount);
  const { concurrency, signal, untilIdle } = checkProcess(label, isBounded, fn, options);
  const { onError = print, shouldRetry, maxBackoff = 2000 } = checkOptions(options);
  checkType('onError', onError, 'function');
  if (shouldRetry !== undefined) checkType('shouldRetry', shouldRetry, 'function');
  checkDuration('maxBackoff', maxBackoff);
  const limits = checkWaitOptions({ signal });
  return { ...grouping, fn, concurrency, limits, untilIdle, onError, shouldRetry, maxBackoff };
}
