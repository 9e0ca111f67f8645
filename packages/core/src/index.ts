export {
  InvalidStateError,
  QueueCompletedError,
  TimeoutError,
  TooManyWaitersError,
} from './errors.js';
export { createGuard, type Guard, type Lockable } from './guard.js';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from './options.js';
export { byPriority, lifo } from './orders.js';
export { WaitQueue } from './wait-queue.js';
export type { WaitRule } from './wait-rule.js';
