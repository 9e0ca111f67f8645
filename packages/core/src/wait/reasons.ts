// The errors for a wait that times out or is cancelled. They are created here, so that their
// wording is the same for every primitive.

import { TimeoutError } from '../errors.js';
import { showCaller } from './caller-stack.js';

/** The error for a wait that timed out. `label` names the primitive. */
export function timedOut(label: string, timeout: number): TimeoutError {
  return new TimeoutError(`Timed out after ${timeout} ms waiting for ${label}`);
}

/** If a wait has timed out while its rate limiter is paused for `ms` more, makes `error` say so. */
export function mentionPause(error: unknown, ms: number): void {
  if (!(ms > 0 && error instanceof TimeoutError)) return;
  error.message += `, which is paused for ${Math.ceil(ms)} ms more`;
  // A stack starts with the message as it was when the stack was captured.
  showCaller(error, mentionPause);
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
