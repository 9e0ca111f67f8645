export { AsyncConditionVariable } from './condition-variable.js';
export { AsyncLock } from '@asyncex/lock';
export {
  byPriority,
  lifo,
  InvalidStateError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export type { Guard, PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
