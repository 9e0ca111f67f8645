import type { Guard } from '@asyncex/core';
import {
  callHolding,
  checkSynchronous,
  checkType,
  DISPOSE,
  INSPECT,
  observer,
} from '@asyncex/core/internal';

/** Proof of a hold on a shared primitive. */
export interface SharedGuard extends Guard {
  /**
   * Whether it follows a holder whose thread died, so that the data it guards may be half written.
   * I/O that the dead holder began, such as an `fs.write`, may still be in flight.
   */
  readonly wasAbandoned: boolean;
}

/** What a shared primitive keeps of a hold. Never the guard, so that a leaked one is noticed. */
export interface HoldState {
  /** It can become true later, when a condition wait gets the lock back from a dead holder. */
  wasAbandoned: boolean;
}

/** A hold on permits. */
export interface PermitHoldState extends HoldState {
  /** How many its guard will give back. */
  count: number;
}

/**
 * The guard of every shared primitive. It does not extend the core's guard, because calling a base
 * class's constructor makes the benchmark `threads-lock-sync` about a quarter slower.
 */
export class CrossThreadGuard<State extends HoldState> implements SharedGuard {
  #onRelease: ((state: State) => void) | undefined;
  readonly #state: State;

  constructor(onRelease: (state: State) => void, state: State) {
    this.#onRelease = onRelease;
    this.#state = state;
  }

  get [Symbol.toStringTag](): string {
    return 'Guard';
  }

  get isHeld(): boolean {
    return this.#onRelease !== undefined;
  }

  get wasAbandoned(): boolean {
    return this.#state.wasAbandoned;
  }

  readonly release = (): void => {
    const onRelease = this.#onRelease;
    if (onRelease === undefined) return;
    this.#onRelease = undefined;
    observer()?.released(this);
    onRelease(this.#state);
  };

  [DISPOSE](): void {
    this.release();
  }

  [INSPECT](): string {
    return `Guard { isHeld: ${this.isHeld} }`;
  }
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
