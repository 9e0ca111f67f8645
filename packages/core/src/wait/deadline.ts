import { rejectShowingCaller, showCaller } from './caller-stack.js';
import { abortReason, timedOut } from './reasons.js';
import { Watch } from './watch.js';

/**
 * The signal and the timeout of a call that is more than one wait in one queue, such as a map or a
 * `lockAll`. Fail the call through `reject` or `throw`. They make the stack of the call's own
 * `TimeoutError` show the user's code, and leave every other reason as it is.
 */
export class Deadline {
  #watch: Watch | undefined;
  /** The error that this library created for this call alone, whose stack we may replace. */
  #ownError: Error | undefined;

  get isStarted(): boolean {
    return this.#watch !== undefined;
  }

  /** The signal that was passed to `start`. */
  get signal(): AbortSignal | undefined {
    return this.#watch?.signal;
  }

  /**
   * Calls `onEnd` once, with the reason of `signal` when it aborts, or with a `TimeoutError` that
   * names `label` after `timeout` ms. `signal` must not have aborted yet.
   */
  start(
    label: string,
    signal: AbortSignal | undefined,
    timeout: number,
    onEnd: (reason: unknown) => void,
  ): void {
    this.#watch = new Watch(signal, timeout, (isTimeout) =>
      onEnd(isTimeout ? this.adopt(timedOut(label, timeout)) : abortReason(signal!)),
    );
  }

  /** Removes the timer and the abort listener. */
  stop(): void {
    this.#watch?.stop();
  }

  /** Treats `error` as this call's own, such as the error with which a queue refused the call. */
  adopt(error: Error): Error {
    return (this.#ownError = error);
  }

  /** Rejects the call's promise. `resolve` and `reject` must be that promise's own functions. */
  reject(
    reason: unknown,
    resolve: (value: never) => void,
    reject: (reason: unknown) => void,
  ): void {
    if (this.#isOwn(reason)) rejectShowingCaller(reason, resolve, reject);
    else reject(reason);
  }

  /** Throws `reason`. Call this after an `await` or in a promise callback that the user awaits. */
  throw(reason: unknown): never {
    if (this.#isOwn(reason)) showCaller(reason, this.throw);
    throw reason;
  }

  #isOwn(reason: unknown): reason is Error {
    return reason !== undefined && reason === this.#ownError;
  }
}
