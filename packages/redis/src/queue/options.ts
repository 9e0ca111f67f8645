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
   * The most items it holds, those being worked on included. Default: no limit. The first producer
   * stores it, and the others must give the same unless they are `resizable`. A process that adds
   * nothing may leave it out.
   */
  maxCount?: number | undefined;
  /**
   * Allows `maxCount` to change in a deploy. This object is then never refused because the stored
   * number differs, and when it adds an item or waits to, its own number replaces the stored one.
   * Deploy this option everywhere before you change the number. Default false.
   */
  resizable?: boolean | undefined;
  /**
   * How many replicas must confirm `enqueue`, `completeAdding` and `retryFailed` before they resolve,
   * so that a failover cannot undo them. Default 0.
   */
  replicas?: number | undefined;
  /** For how many ms a delivery or a wait outlives its last renewal. At least 50. Default 10,000. */
  lease?: number | undefined;
  /** How many deliveries of an item may fail or be lost before it is set aside. Default 3. */
  maxAttempts?: number | undefined;
  /** Turns items into bytes and back. Default: JSON. */
  codec?: Codec<T> | undefined;
  /** The most bytes that an encoded item may have. Default 1 MiB. */
  maxItemBytes?: number | undefined;
  /**
   * Sheds load: the most waits that this object may have pending, counted from their call. Those of
   * producers and those of consumers are counted apart.
   */
  maxWaiters?: number | undefined;
  /** The `timeout` of each wait that gives none of its own, but not of `process`. Default: no limit. */
  timeout?: number | undefined;
}

/** The options of {@link RedisProducerConsumerQueue.process}. */
export interface RedisProcessOptions<T> {
  /** The most calls that may be running. Default 1. */
  concurrency?: number | undefined;
  /**
   * Stops `process` from taking more items. It does not abort the calls that are running, but a call
   * that rejects after the abort gives its item back without spending an attempt.
   */
  signal?: AbortSignal | undefined;
  /**
   * Told of each call that fails and each acknowledgement that does not count. It is awaited, and if
   * it throws, `process` stops with that error. By default, the whole error is printed on stderr.
   */
  onError?: ((error: unknown, value: T) => unknown) | undefined;
  /**
   * Asked after each call that fails. If it returns `false`, the item goes to `failed()` at once,
   * whatever attempts it has left. It is awaited, and if it throws, `process` stops with that error.
   */
  shouldRetry?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined;
  /**
   * While calls keep failing, `process` pauses between items, for longer and longer. This is the longest
   * pause, in ms. The next success ends the back-off. Default 2,000, and 0 turns back-off off.
   */
  maxBackoff?: number | undefined;
}

/** The options, valid and with their defaults. `maxCount` stays undefined if it was left out. */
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

/** What a call of `process` is to do. */
export interface ProcessPlan<T> {
  readonly fn: (value: T, signal: AbortSignal) => unknown;
  readonly concurrency: number;
  readonly limits: CheckedWaitOptions;
  readonly onError: (error: unknown, value: T) => unknown;
  readonly shouldRetry: RedisProcessOptions<T>['shouldRetry'];
  readonly maxBackoff: number;
}

/** The longest string that Redis takes by default. */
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
  // Code that moves here from another class would lose items, or a guarantee, and not be told.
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
