export { AsyncLazy, type LazyOptions } from './lazy.js';
export { AsyncSingleFlight } from './single-flight.js';
export { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
