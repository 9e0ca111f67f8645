/**
 * The base of the asyncex errors. A process can load this package twice, by `import` and by
 * `require`, and each copy has its own classes. So `instanceof` compares the error's `code`, which
 * lets an error from one copy match the class of the other.
 */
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
 * A wait rejects with this error if its `timeout` passes first.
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
  /** If the error came from a keyed lock, the id that was busy. */
  declare readonly id?: unknown;
}

/**
 * A wait rejects with this error if the primitive already has `maxWaiters` waiters.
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
  /** If the error came from a keyed lock, the id that was busy. */
  declare readonly id?: unknown;
}

/**
 * A call fails with this error if it adds to a queue after `completeAdding`, or if it reads from a
 * queue that is completed and empty.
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
 * A call fails with this error if it is not allowed in the current state, such as waiting on a
 * condition variable without holding its lock.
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
