// The errors for a wait that times out, is refused or is cancelled. They are created here, so that
// their wording is the same for every primitive.

import { TimeoutError, TooManyWaitersError } from '../errors.js';

/** The error for a wait that timed out. `label` names the primitive. */
export function timedOut(label: string, timeout: number): TimeoutError {
  return new TimeoutError(`Timed out after ${timeout} ms waiting for ${label}`);
}

/** The error for a wait that `maxWaiters` refuses. */
export function tooManyWaiters(label: string, max: number): TooManyWaitersError {
  return new TooManyWaitersError(`${label} has reached its maxWaiters of ${max}`);
}

/** The error for a wait that a keyed lock's `maxWaitersPerId` refuses. */
export function tooManyWaitersForId(label: string, max: number): TooManyWaitersError {
  return new TooManyWaitersError(`An id of ${label} has reached its maxWaitersPerId of ${max}`);
}

/**
 * If a wait has timed out while its rate limiter is paused for `ms` more, adds that to the message
 * of `error`. The error's stack shows the new message only if it is captured again afterwards.
 */
export function mentionPause(error: unknown, ms: number): void {
  if (!(ms > 0 && error instanceof TimeoutError)) return;
  error.message += `, which is paused for ${Math.ceil(ms)} ms more`;
}

/** The error for a wait that was cancelled without a reason. `label` names the primitive. */
export function cancelled(label: string): Error {
  const message = `The wait for ${label} was cancelled`;
  const name = 'AbortError';
  return typeof DOMException === 'function'
    ? new DOMException(message, name)
    : Object.assign(new Error(message), { name });
}

/**
 * Returns the reason of an aborted signal. A polyfilled signal may have no reason. Rejecting with
 * `undefined` would look like success to much code, so we supply an `AbortError`.
 */
export function abortReason({ reason }: AbortSignal): unknown {
  return reason === undefined ? cancelled('this call') : reason;
}
