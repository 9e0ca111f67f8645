import {
  badArgument,
  checkCount,
  checkDuration,
  checkMethods,
  checkOptions,
  checkType,
  checkWaitOptions,
  jsonCodec,
  type CheckedWaitOptions,
  type Codec,
} from '@asyncex/core/internal';
import { checkRedisOptions } from '../options.js';
import { describeError } from './target.js';

/** The options of {@link RedisProducerConsumerQueue}. */
export interface RedisQueueOptions<T> {
  /**
   * The most items that the queue can hold, including those being worked on. Default: no limit.
   *
   * The first producer stores this number in Redis. Other processes must give the same number,
   * unless they are `resizable`. A process that never adds items may leave it out.
   */
  maxCount?: number | undefined;
  /**
   * Lets a deploy change `maxCount`. This object then works even if Redis has a different number
   * stored, and stores its own number whenever it adds an item or waits for room. Deploy this
   * option to every process before you change the number. Default false.
   */
  resizable?: boolean | undefined;
  /**
   * How many replicas must confirm `enqueue`, `completeAdding` and `retryFailed` before they resolve,
   * so that a failover cannot undo them. Default 0.
   */
  replicas?: number | undefined;
  /**
   * For how many ms Redis keeps a delivery, or a place in line, after the process stops renewing
   * it. At least 50. Default 10,000.
   */
  lease?: number | undefined;
  /**
   * How many times an item is tried before it moves to `failed()`. A delivery whose lease is lost
   * counts as an attempt. Default 3.
   */
  maxAttempts?: number | undefined;
  /** Turns items into bytes and back. Default: JSON. */
  codec?: Codec<T> | undefined;
  /** The most bytes that an encoded item may have. Default 1 MiB. */
  maxItemBytes?: number | undefined;
  /**
   * The most waits that this object may have pending. Any further wait rejects with a
   * `TooManyWaitersError`. Every call counts until the server answers, even if the queue has room
   * or items. The limit applies separately to producers and to consumers.
   */
  maxWaiters?: number | undefined;
  /**
   * The default `timeout`, for waits that do not give their own. It does not apply to `process`.
   * Default: no limit.
   */
  timeout?: number | undefined;
}

/** The options of {@link RedisProducerConsumerQueue.process}. */
export interface RedisProcessOptions<T> {
  /** The most calls that may run at once. Default 1. */
  concurrency?: number | undefined;
  /**
   * Stops `process` from taking more items. It does not abort the calls that are running. If a call
   * rejects after the abort, its item goes back to the queue without using up an attempt.
   */
  signal?: AbortSignal | undefined;
  /**
   * Called when a call fails, or when an item's acknowledgement fails. It is awaited, and if it
   * throws, `process` stops with that error. By default, the whole error is printed to stderr.
   */
  onError?: ((error: unknown, value: T) => unknown) | undefined;
  /**
   * Called after each failed call. If it returns false, the item moves to `failed()` at once, even
   * if it has attempts left. It is awaited, and if it throws, `process` stops with that error.
   */
  shouldRetry?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined;
  /**
   * While calls keep failing, `process` pauses between items, for longer and longer. This is the longest
   * pause, in ms. The next success ends the back-off. Default 2,000, and 0 turns back-off off.
   */
  maxBackoff?: number | undefined;
}

/**
 * The options after checking, with defaults filled in. `maxCount` stays undefined if it was left
 * out.
 */
export interface CheckedRedisQueueOptions<T> {
  readonly maxCount: number | undefined;
  readonly resizable: boolean;
  readonly replicas: number;
  readonly lease: number;
  readonly maxAttempts: number;
  readonly codec: Codec<T>;
  readonly maxItemBytes: number;
  readonly maxWaiters: number;
  readonly timeout: number | undefined;
}

/** The checked arguments of a call to `process`. */
export interface ProcessPlan<T> {
  readonly fn: (value: T, signal: AbortSignal) => unknown;
  readonly concurrency: number;
  readonly limits: CheckedWaitOptions;
  readonly onError: (error: unknown, value: T) => unknown;
  readonly shouldRetry: RedisProcessOptions<T>['shouldRetry'];
  readonly maxBackoff: number;
}

/** The longest string that Redis accepts by default. */
const MAX_BYTES = 512 * 2 ** 20;

export function checkQueueOptions<T>(
  name: string,
  options: RedisQueueOptions<T> | undefined,
): CheckedRedisQueueOptions<T> {
  const { lease, maxWaiters, replicas, timeout } = checkRedisOptions(name, options);
  const {
    maxCount,
    resizable = false,
    maxAttempts = 3,
    codec = jsonCodec,
    maxItemBytes = 2 ** 20,
    items,
    whenFull = 'wait',
  } = checkOptions<RedisQueueOptions<T> & { items?: unknown; whenFull?: unknown }>(options);
  if (maxCount !== undefined) checkCount('maxCount', maxCount, 1, Infinity);
  checkType('resizable', resizable, 'boolean');
  checkCount('maxAttempts', maxAttempts, 1, Infinity);
  checkMethods('codec', codec, ['encode', 'decode']);
  checkCount('maxItemBytes', maxItemBytes, 0, MAX_BYTES);
  // Refuse the in-process queue's options. If we ignored them, code that was moved here would
  // silently lose items or a guarantee.
  const leftOut = 'left out of a queue on Redis';
  if (items !== undefined) throw badArgument('items', items, leftOut);
  if (whenFull !== 'wait') throw badArgument('whenFull', whenFull, leftOut);
  return {
    maxCount,
    resizable,
    replicas,
    lease,
    maxAttempts,
    codec,
    maxItemBytes,
    maxWaiters,
    timeout,
  };
}

export function checkPlan<T>(
  label: string,
  fn: ProcessPlan<T>['fn'],
  options: RedisProcessOptions<T> | undefined,
): ProcessPlan<T> {
  const print = (error: unknown): void =>
    console.error('%s', `An item of ${label} failed: ${describeError(error)}`);
  const {
    concurrency = 1,
    signal,
    onError = print,
    shouldRetry,
    maxBackoff = 2000,
  } = checkOptions(options);
  checkType('fn', fn, 'function');
  checkCount('concurrency', concurrency, 1, Infinity);
  checkType('onError', onError, 'function');
  if (shouldRetry !== undefined) checkType('shouldRetry', shouldRetry, 'function');
  checkDuration('maxBackoff', maxBackoff);
  const limits = checkWaitOptions({ signal });
  return { fn, concurrency, limits, onError, shouldRetry, maxBackoff };
}
