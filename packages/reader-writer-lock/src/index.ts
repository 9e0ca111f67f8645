export type { UpgradeableGuard, WriterGuard } from './guards.js';
export { AsyncReaderWriterLock, type ReaderWriterLockOptions } from './reader-writer-lock.js';
export {
  byPriority,
  lifo,
  InvalidStateError,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/core';
export type { Guard, PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
