// An error's stack shows where the error was created. A `TimeoutError` is created in a timer, so
// its stack would not tell users which of their calls timed out. These functions replace the stack
// with one that shows the user's call.
//
// Use them only on an error that this library made for this one call. A signal's reason belongs to
// the user, and may be shared by many waits.

/**
 * Replaces the stack of `error` with the current one. Inside a promise callback, or after an `await`,
 * V8 adds the async functions that are waiting for the result.
 * @param below The stack leaves out the frame of this function, and of everything that it called.
 */
export function showCaller(error: Error, below: (...args: never[]) => unknown = showCaller): void {
  Error.captureStackTrace?.(error, below);
}

/**
 * Rejects a promise with `error`, one microtask from now. The error's stack will show the async
 * functions that await the promise. `resolve` and `reject` must be that promise's own functions.
 */
export function rejectShowingCaller(
  error: Error,
  resolve: (value: never) => void,
  reject: (reason: unknown) => void,
): void {
  void Promise.resolve()
    .then(() => {
      showCaller(error);
      reject(error);
    })
    // The promise is already rejected when this runs, so `resolve` has no effect. It is here
    // because V8 follows this link to find the functions that await the promise.
    .then(resolve as () => void);
}
