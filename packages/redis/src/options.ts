import { badArgument, checkCount, checkOptions, checkType } from '@asyncex/core/internal';

/** What the constructor of every Redis lock accepts. */
export interface RedisOptions {
  /** For how many ms a hold or a wait outlives its last renewal. At least 50. Default 10,000. */
  lease?: number | undefined;
  /** Sheds load: the most waits that this object may have pending, counted from their first command. */
  maxWaiters?: number | undefined;
  /** The `timeout` of each wait that gives none of its own. Default: no limit. */
  timeout?: number | undefined;
  /** How many replicas must confirm a grant or a renewal before it counts. Default 0. */
  replicas?: number | undefined;
}

/** The name and the options that every Redis primitive has, as the core takes them. Throws if any is bad. */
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

/** Reads each option once, fills in the defaults and throws if the name or any of them is bad. */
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
