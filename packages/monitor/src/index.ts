export { AsyncMonitor } from './monitor.js';
export {
  byPriority,
  lifo,
  InvalidStateError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export type { Guard, PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
