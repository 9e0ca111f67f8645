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

/** Reads each option once, fills in the defaults and throws if the name or any of them is bad. */
export function checkRedisOptions(
  name: string,
  options: RedisOptions | undefined,
): { lease: number; maxWaiters: number; replicas: number; timeout: number | undefined } {
  checkType('name', name, 'string');
  const given = checkOptions<RedisOptions & { order?: unknown }>(options);
  const { lease = 10_000, maxWaiters = Infinity, replicas = 0, timeout, order } = given;
  checkCount('lease', lease, 50, 2 ** 31 - 1);
  checkCount('maxWaiters', maxWaiters, 1, Infinity);
  checkCount('replicas', replicas, 0);
  if (order !== undefined) throw badArgument('order', order, 'left out on Redis');
  return { lease, maxWaiters, replicas, timeout };
}
