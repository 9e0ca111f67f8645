import { InvalidStateError } from '@asyncex/core';
import { CodedError } from '@asyncex/core/internal';

/**
 * The error that says that the lease on a lock or a queue item has ended, or may have ended.
 * Another process may now hold that lock or item.
 * @example
 * ```ts
 * declare const lock: RedisLock;
 * declare function work(signal: AbortSignal): Promise<void>;
 * await lock.withLock(({ signal }) => work(signal)).catch((error) => {
 *   if (!(error instanceof LeaseLostError)) throw error;
 *   console.warn('Another holder may have overlapped the work');
 * });
 * ```
 */
export class LeaseLostError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_LEASE_LOST';
  /** The class's name, which survives minification. */
  override readonly name = 'LeaseLostError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_LEASE_LOST';
}

export const messageOf = (error: unknown): string => String((error as Error | undefined)?.message);

/** Sets the `cause` of an error, in the same way as the `Error` constructor would. */
export function withCause(error: Error, cause: unknown): Error {
  if (cause === undefined) return error;
  return Object.defineProperty(error, 'cause', {
    value: cause,
    writable: true,
    configurable: true,
  });
}

/** The error for a call on a closed client. `cause` is the client's last error, if it had one. */
export function clientClosed(cause?: unknown): Error {
  const message = 'The Redis client is closed. Connect it first, and close it after its last use';
  return withCause(new InvalidStateError(message), cause);
}
