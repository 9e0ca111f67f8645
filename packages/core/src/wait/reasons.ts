// What a wait that is not granted rejects with. Each reason is made here and nowhere else.

import { TimeoutError } from '../errors.js';

/** The reason of a wait on `label` that ran out of time. */
export function timedOut(label: string, timeout: number): TimeoutError {
  return new TimeoutError(`Timed out after ${timeout} ms waiting for ${label}`);
}

/** The reason of a wait on `label` that was cancelled with none given. */
export function cancelled(label: string): Error {
  const message = `The wait for ${label} was cancelled`;
  const name = 'AbortError';
  return typeof DOMException === 'function'
    ? new DOMException(message, name)
    : Object.assign(new Error(message), { name });
}

/** The reason of an aborted signal. A polyfill's has none, and `undefined` reads as "no error". */
export function abortReason({ reason }: AbortSignal): unknown {
  return reason === undefined ? cancelled('this call') : reason;
}
