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

/**
 * A wait's `timeout` passed before it was granted.
 * @example
 * ```ts
 * const error = await new AsyncSemaphore(0).wait({ timeout: 5 }).catch((error) => error);
 * console.log(error instanceof TimeoutError); // true
 * ```
 */
export class TimeoutError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_TIMEOUT';
  /** The class's name, which survives minification. */
  override readonly name = 'TimeoutError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_TIMEOUT';
  /** From a keyed lock, the id that was busy. */
  declare readonly id?: unknown;
}

/**
 * A wait was refused because the primitive already has `maxWaiters` waiters.
 * @example
 * ```ts
 * const error = await new AsyncSemaphore(0, { maxWaiters: 0 }).wait().catch((error) => error);
 * console.log(error instanceof TooManyWaitersError); // true
 * ```
 */
export class TooManyWaitersError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_TOO_MANY_WAITERS';
  /** The class's name, which survives minification. */
  override readonly name = 'TooManyWaitersError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_TOO_MANY_WAITERS';
  /** From a keyed lock, the id that was busy. */
  declare readonly id?: unknown;
}

/**
 * An enqueue came after `completeAdding`, or a dequeue found the queue completed and empty.
 * @example
 * ```ts
 * const queue = new AsyncProducerConsumerQueue();
 * queue.completeAdding();
 * await queue.dequeue().catch((error) => console.log(error instanceof QueueCompletedError));
 * ```
 */
export class QueueCompletedError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_QUEUE_COMPLETED';
  /** The class's name, which survives minification. */
  override readonly name = 'QueueCompletedError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_QUEUE_COMPLETED';
}

/**
 * A primitive was misused, such as by waiting on a condition without holding its lock.
 * @example
 * ```ts
 * await new AsyncMonitor().wait().catch((error) => console.log(error instanceof InvalidStateError));
 * ```
 */
export class InvalidStateError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_INVALID_STATE';
  /** The class's name, which survives minification. */
  override readonly name = 'InvalidStateError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_INVALID_STATE';
}
