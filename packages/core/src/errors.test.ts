import { expect, it } from 'vitest';
import {
  InvalidStateError,
  QueueCompletedError,
  TimeoutError,
  TooManyWaitersError,
} from './index.js';

it.each([
  [TimeoutError, 'TimeoutError', 'ERR_ASYNCEX_TIMEOUT'],
  [TooManyWaitersError, 'TooManyWaitersError', 'ERR_ASYNCEX_TOO_MANY_WAITERS'],
  [QueueCompletedError, 'QueueCompletedError', 'ERR_ASYNCEX_QUEUE_COMPLETED'],
  [InvalidStateError, 'InvalidStateError', 'ERR_ASYNCEX_INVALID_STATE'],
])('%o is known by its code, so that another copy’s error matches', (ErrorClass, name, code) => {
  expect(new ErrorClass('why')).toMatchObject({ name, code, message: 'why' });
  const others = [Object.assign(new Error(), { code }), new Error(), { code }, null];
  expect(others.map((other) => other instanceof ErrorClass)).toEqual([true, false, false, false]);
});

it('a user’s subclass matches only its own instances', () => {
  class SlowDiskError extends TimeoutError {}
  expect(new SlowDiskError()).toBeInstanceOf(SlowDiskError);
  expect(new SlowDiskError()).toBeInstanceOf(TimeoutError);
  expect(new TimeoutError()).not.toBeInstanceOf(SlowDiskError);
});
