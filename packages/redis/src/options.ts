import { badArgument, checkCount, checkOptions, checkType } from '@asyncex/core/internal';

/** The options that the constructor of every Redis lock accepts. */
export interface RedisOptions {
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
  /**
   * How many Redis replicas must confirm that the lock was taken or renewed before this process
   * relies on it. To stop a failover from giving the lock to two holders, count every replica that
   * could become the master. Default 0.
   */
  replicas?: number | undefined;
}

/**
 * Checks the name and the options that every Redis primitive has, and returns them in the form that
 * the `Primitive` base class takes.
 */
export function checkWaitingOptions(
  name: string,
  options: Pick<RedisOptions, 'maxWaiters' | 'timeout'> | undefined,
): { name: string; maxWaiters: number; timeout: number | undefined } {
  checkType('name', name, 'string');
  const given = checkOptions<RedisOptions & { order?: unknown }>(options);
  const { maxWaiters = Infinity, timeout, order } = given;
  checkCount('maxWaiters', maxWaiters, 1, Infinity);
  if (order !== undefined) throw badArgument('order', order, 'left out on Redis');
  return { name, maxWaiters, timeout };
}

/** Checks the name and the options, and fills in the defaults. */
export function checkRedisOptions(
  name: string,
  options: RedisOptions | undefined,
): { lease: number; maxWaiters: number; replicas: number; timeout: number | undefined } {
  const { maxWaiters, timeout } = checkWaitingOptions(name, options);
  const { lease = 10_000, replicas = 0 } = checkOptions(options);
  checkCount('lease', lease, 50, 2 ** 31 - 1);
  checkCount('replicas', replicas, 0);
  return { lease, maxWaiters, replicas, timeout };
}
