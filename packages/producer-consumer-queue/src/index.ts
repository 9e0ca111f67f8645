export { AsyncCollection } from './collection.js';
export { dequeueFromAny, type Dequeued } from './dequeue-from-any.js';
export type {
  DequeueManyOptions,
  ProcessBatchesOptions,
  ProcessOptions,
  QueueOptions,
} from './options.js';
export { AsyncProducerConsumerQueue } from './queue.js';
export { priorityStore, stackStore, type Store } from './stores.js';
export {
  byPriority,
  lifo,
  QueueCompletedError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export type { PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
