import { CodedError } from '@asyncex/core/internal';

/** A hold's lease has ended, or may have, so someone else may now hold what it guarded. */
export class LeaseLostError extends CodedError {
  /** @internal */
  static readonly code = 'ERR_ASYNCEX_LEASE_LOST';
  /** The class's name, which survives minification. */
  override readonly name = 'LeaseLostError';
  /** A stable identifier for this kind of error. */
  readonly code = 'ERR_ASYNCEX_LEASE_LOST';
}
