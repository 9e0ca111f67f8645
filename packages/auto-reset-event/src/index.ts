export { AsyncAutoResetEvent } from './auto-reset-event.js';
export { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
