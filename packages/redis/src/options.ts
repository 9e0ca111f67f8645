import {
  badArgument,
  badNumber,
  checkCount,
  checkOptions,
  checkType,
} from '@asyncex/core/internal';

/** The longest name, in bytes of UTF-8. Every command carries the name once for each of its keys. */
const MAX_NAME_BYTES = 64 * 1024;

/** What can be an id on Redis. `7`, `7n` and `'7'` are the same id. */
export type RedisId = string | number | bigint;

/** The options with which every Redis primitive says what it needs of its server. */
export interface RedisServerOptions {
  /**
   * How many Redis replicas must confirm a write before this process relies on it, so that a
   * failover cannot undo the write.
   * - `'auto'`, the default, means all the replicas that are online. A replica that does not answer
   *   within a second is left out until it has caught up.
   * - With a number, calls wait while fewer replicas confirm. Count every attached replica, because
   *   Redis also counts one that can never become the master.
   * - 0 turns confirmation off.
   */
  replicas?: number | 'auto' | undefined;
  /**
   * Accepts a server that may evict any key, because its `maxmemory-policy` is `allkeys-*`. If such
   * a server fills up, a lock can have two holders, a queue can lose its items, and a rate limiter
   * can forget its calls. Default false, which makes calls on such a server reject.
   */
  allowEviction?: boolean | undefined;
}

/** {@link RedisServerOptions} after checking, with the defaults filled in. */
export interface ServerNeeds {
  readonly replicas: number | 'auto';
  readonly allowEviction: boolean;
}

/** The options that the constructor of every Redis lock accepts. */
export interface RedisOptions extends RedisServerOptions {
  /**
   * If a process stops renewing its lock or its place in the queue of waiters, for example because
   * it has crashed, Redis drops that lock or place after this many ms. At least 50. Default 10,000.
   */
  lease?: number | undefined;
  /**
   * The most waits that this object may have pending. Any further wait rejects with a
   * `TooManyWaitersError`. A call counts as pending at least until Redis answers, even if the lock
   * is free.
   */
  maxWaiters?: number | undefined;
  /** The default `timeout`, for waits that do not give their own. Default: no limit. */
  timeout?: number | undefined;
}

/** Throws if `text` is too long to be part of a key. `what` names it in the error. */
function checkNameLength(what: string, text: string): void {
  if (text.length > MAX_NAME_BYTES || Buffer.byteLength(text) > MAX_NAME_BYTES) {
    throw new RangeError(`${what} must be at most 64 KiB in UTF-8; got ${text.length} characters`);
  }
}

/** Checks an id, and returns its text. A number is the same id as its text. */
export function checkId(id: RedisId): string {
  if (typeof id !== 'string' && typeof id !== 'number' && typeof id !== 'bigint') {
    throw badArgument('id', id, 'a string, a number or a bigint');
  }
  // Every number that failed to parse would be the same id.
  if (Number.isNaN(id)) throw badNumber('id', id, 'other than NaN');
  const text = String(id);
  checkNameLength('id', text);
  return text;
}

/**
 * Checks the name and the options that every Redis primitive has, and returns them in the form that
 * the `Primitive` base class takes. `leastWaiters` is the lowest valid `maxWaiters`.
 */
export function checkWaitingOptions(
  name: string,
  options: Pick<RedisOptions, 'maxWaiters' | 'timeout'> | undefined,
  leastWaiters: number = 1,
): { name: string; maxWaiters: number; timeout: number | undefined } {
  checkType('name', name, 'string');
  checkNameLength('name', name);
  const given = checkOptions<RedisOptions & { order?: unknown }>(options);
  const { maxWaiters = Infinity, timeout, order } = given;
  checkCount('maxWaiters', maxWaiters, leastWaiters, Infinity);
  if (order !== undefined) throw badArgument('order', order, 'left out on Redis');
  return { name, maxWaiters, timeout };
}

export function checkServerOptions(options: RedisServerOptions | undefined): ServerNeeds {
  const { replicas = 'auto', allowEviction = false } = checkOptions(options);
  if (replicas !== 'auto' && !(Number.isSafeInteger(replicas) && replicas >= 0)) {
    throw badNumber('replicas', replicas, "an integer from 0 up, or 'auto'");
  }
  checkType('allowEviction', allowEviction, 'boolean');
  return { replicas, allowEviction };
}

/** Checks the name and the options, and fills in the defaults. */
export function checkRedisOptions(
  name: string,
  options: RedisOptions | undefined,
  leastWaiters?: number,
): { lease: number; maxWaiters: number; needs: ServerNeeds; timeout: number | undefined } {
  const { maxWaiters, timeout } = checkWaitingOptions(name, options, leastWaiters);
  const { lease = 10_000 } = checkOptions(options);
  checkCount('lease', lease, 50, 2 ** 31 - 1);
  return { lease, maxWaiters, needs: checkServerOptions(options), timeout };
}
