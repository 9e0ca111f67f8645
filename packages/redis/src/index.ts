export type { RedisClient } from './driver.js';
export { LeaseLostError } from './errors.js';
export type { RedisGuard } from './guard.js';
export { RedisLock } from './lock.js';
export type { RedisOptions } from './primitive.js';
export {
  RedisReaderWriterLock,
  type RedisUpgradeableGuard,
  type RedisWriterGuard,
} from './reader-writer-lock.js';
export { RedisSemaphore, type RedisSemaphoreWaitOptions } from './semaphore.js';
export { InvalidStateError, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type { Guard, Lockable, WaitOptions } from '@asyncex/core';
