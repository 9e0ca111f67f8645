export {
  InvalidStateError,
  QueueCompletedError,
  TimeoutError,
  TooManyWaitersError,
} from './errors.js';
export { createGuard, type Guard, type Lockable } from './guard.js';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from './wait/options.js';
export { byPriority, lifo } from './wait/orders.js';
export { WaitQueue } from './wait/wait-queue.js';
export type { WaitRule } from './wait/wait-rule.js';
