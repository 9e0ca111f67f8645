export { AsyncBarrier, type BarrierOptions } from './barrier.js';
export {
  byPriority,
  lifo,
  InvalidStateError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
