export { AsyncKeyedLock, type KeyedLockOptions } from './keyed-lock.js';
export { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type { Guard, PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
