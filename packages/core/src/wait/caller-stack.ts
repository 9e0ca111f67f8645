// An error's stack shows where the error was made. A timeout is made in a timer, so its stack would
// not tell the user which of their calls timed out. These functions point the stack at that call.
//
// Use them only on an error that this library made for this one call. A signal's reason belongs to
// the user, and may be shared by many waits.

/**
 * Replaces the stack of `error` with the current one. Inside a promise callback, or after an `await`,
 * V8 adds the async functions that are waiting for the result.
 * @param below Leaves out this function's frame, and the frames of all that it called.
 */
export function showCaller(error: Error, below: (...args: never[]) => unknown = showCaller): void {
  Error.captureStackTrace?.(error, below);
}

/**
 * Rejects a promise with `error`, one microtask from now, with a stack that shows the async functions
 * that await the promise. `resolve` and `reject` are that promise's own.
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
    // This comes too late to change the outcome. It is the link that V8 follows to find the callers.
    .then(resolve as () => void);
}
