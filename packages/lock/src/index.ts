export { AsyncLock } from './lock.js';
export { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type {
  Guard,
  Lockable,
  PrimitiveOptions,
  Waiter,
  WaitOptions,
  WaitOrder,
} from '@asyncex/core';
