// What a lock and a semaphore ask the server for. A keyed lock makes the same requests for each id.

import type { LockRequest } from './acquisition.js';
import { LeaseGuard, type RedisGuard } from './guard.js';

export const EXCLUSIVE: LockRequest<RedisGuard> = {
  mode: 'exclusive',
  count: 1,
  description: { mode: 'exclusive' },
  guard: (lease) => new LeaseGuard(lease),
};

/** The request for `count` permits of a semaphore that has `permits` in all. */
export function permitsRequest(count: number, permits: number): LockRequest<RedisGuard> {
  const description = { mode: 'permits', count, initialCount: permits } as const;
  return { mode: 'shared', count, description, guard: (lease) => new LeaseGuard(lease) };
}
