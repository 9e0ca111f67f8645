// An error's stack shows where the error was created. A `TimeoutError` is created in a timer, so
// its stack would not tell users which of their calls timed out. These functions replace the stack
// with one that shows the user's call.
//
// Use these functions only on an error that this library created for a single call. Do not use them
// on a signal's abort reason, which belongs to the user and may be shared by many waits.

/**
 * Replaces the stack of `error` with the current stack. When this is called in a promise callback
 * or after an `await`, V8 also lists the async functions that are waiting for the result.
 * @param below A function that is running now. The new stack leaves out its frame, and the frames
 * of everything that it called.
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
    // The promise is already rejected by now, so calling `resolve` has no effect. We pass `resolve`
    // only for the stack trace: V8 follows it to find the functions that await the promise.
    .then(resolve as () => void);
}
