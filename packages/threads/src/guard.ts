import type { Guard } from '@asyncex/core';
import { badArgument, callHolding, checkType, ReleaseOnce } from '@asyncex/core/internal';

/** Proof of a hold on a shared primitive. */
export interface SharedGuard extends Guard {
  /** Whether it follows a holder whose thread died, so that the data it guards may be half written. */
  readonly wasAbandoned: boolean;
}

export class SharedHold<Token> extends ReleaseOnce<Token> implements SharedGuard {
  readonly wasAbandoned: boolean;

  constructor(onRelease: (token: Token) => void, token: Token, wasAbandoned: boolean) {
    super(onRelease, token);
    this.wasAbandoned = wasAbandoned;
  }
}

/** Returns `result`, unless it is a promise: the caller of `name` would not wait for that. */
export function checkSynchronous<T>(name: string, result: T): T {
  if (result instanceof Promise) throw badArgument(name, result, 'synchronous');
  return result;
}

/** The body of every `withLockSync`. */
export function withGuardSync<G extends Guard, T>(acquire: () => G, fn: (guard: G) => T): T {
  checkType('fn', fn, 'function');
  const guard = acquire();
  try {
    return checkSynchronous('fn()', callHolding(guard, fn));
  } finally {
    guard.release();
  }
}
