export type { RedisClient } from './drivers/client.js';
export { LeaseLostError } from './errors.js';
export type { RedisGuard } from './locks/guard.js';
export { RedisKeyedLock, type RedisKeyedLockOptions } from './locks/keyed-lock.js';
export { RedisLock } from './locks/lock.js';
export type { RedisId, RedisOptions, RedisServerOptions } from './options.js';
export type { RedisDelivery } from './queue/delivery.js';
export type { RedisFailedItem } from './queue/failed-items.js';
export type {
  RedisEnqueueOnceOptions,
  RedisProcessBatchesOptions,
  RedisProcessOptions,
  RedisQueueOptions,
} from './queue/options.js';
export { RedisProducerConsumerQueue } from './queue/queue.js';
export {
  RedisRateLimiter,
  type RedisRateLimiterOptions,
  type RedisRateLimiterWaitOptions,
} from './rate-limiter/rate-limiter.js';
export {
  RedisReaderWriterLock,
  type RedisUpgradeableGuard,
  type RedisWriterGuard,
} from './locks/reader-writer-lock.js';
export {
  RedisSemaphore,
  type RedisSemaphoreOptions,
  type RedisSemaphoreWaitOptions,
} from './locks/semaphore.js';
export {
  InvalidStateError,
  QueueCompletedError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export type { Guard, Lockable, WaitOptions } from '@asyncex/core';
export type { Codec } from '@asyncex/core/internal';
