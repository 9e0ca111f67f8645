export type { Quota } from './quotas.js';
export { AsyncRateLimiter, type QuotaCount, type RateLimiterWaitOptions } from './rate-limiter.js';
export { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
