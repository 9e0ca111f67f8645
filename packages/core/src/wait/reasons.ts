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

/**
 * Rejects a promise, given its resolving functions, with an error of ours that was made in a timer or
 * in another's call. The error's stack then shows the functions that await that promise.
 */
export function rejectShowingCaller(
  error: Error,
  resolve: (value: never) => void,
  reject: (reason: unknown) => void,
): void {
  void Promise.resolve()
    .then(() => {
      Error.captureStackTrace?.(error);
      reject(error);
    })
    // It comes too late to have an effect, but it is the link that V8 follows to find those frames.
    .then(resolve as () => void);
}
