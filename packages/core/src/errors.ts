/** Matches `instanceof` by `code`, so an error from the `require` copy matches the `import` class. */
export abstract class CodedError extends Error {
  /** A stable identifier for this kind of error. */
  abstract readonly code: string;

  /** @internal */
  static override [Symbol.hasInstance](this: { code?: string }, value: unknown): boolean {
    return Object.hasOwn(this, 'code')
      ? value instanceof Error && (value as { code?: unknown }).code === this.code
      : super[Symbol.hasInstance](value);
  }
}

/** A wait's `timeout` passed before it was granted. */
export class TimeoutError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_TIMEOUT';
  /** The class's name, which survives minification. */
  override readonly name = 'TimeoutError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_TIMEOUT';
}

/** A wait was refused because the primitive already has `maxWaiters` waiters. */
export class TooManyWaitersError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_TOO_MANY_WAITERS';
  /** The class's name, which survives minification. */
  override readonly name = 'TooManyWaitersError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_TOO_MANY_WAITERS';
}

/** An enqueue came after `completeAdding`, or a dequeue found the queue completed and empty. */
export class QueueCompletedError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_QUEUE_COMPLETED';
  /** The class's name, which survives minification. */
  override readonly name = 'QueueCompletedError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_QUEUE_COMPLETED';
}

/** A primitive was misused, such as by waiting on a condition without holding its lock. */
export class InvalidStateError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_INVALID_STATE';
  /** The class's name, which survives minification. */
  override readonly name = 'InvalidStateError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_INVALID_STATE';
}

/** The error for a wait on `label` that ran out of time. */
export function timedOut(label: string, timeout: number): TimeoutError {
  return new TimeoutError(`Timed out after ${timeout} ms waiting for ${label}`);
}

/** The default reason of `cancelWaiters`. */
export function cancelled(label: string): Error {
  return new DOMException(`The wait for ${label} was cancelled`, 'AbortError');
}
