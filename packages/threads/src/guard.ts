import { InvalidStateError, type Guard, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  callHolding,
  checkSynchronous,
  checkTask,
  DISPOSE,
  INSPECT,
  observer,
} from '@asyncex/core/internal';

/** The guard of a lock or semaphore that threads share. */
export interface SharedGuard extends Guard {
  /**
   * True if the previous holder's thread died while it held the lock. The data that the lock
   * protects may then be half written. I/O that the dead thread started, such as an `fs.write`, may
   * also still be running.
   *
   * If this is true for a lock or a monitor and you never read it, releasing the guard frees the
   * lock and then throws an `InvalidStateError`. A semaphore's guard never throws.
   */
  readonly wasAbandoned: boolean;
}

/**
 * What a shared primitive remembers about one acquisition. The primitive does not keep the guard
 * itself, so that a guard that the user drops can be garbage-collected and reported as a leak.
 */
export interface HoldState {
  /**
   * Whether an earlier holder died while holding the lock. This can become true after the guard was
   * created: the guard's owner can give up the lock to wait on a condition variable, and then get
   * it back from a thread that died.
   */
  wasAbandoned: boolean;
  /** If true, the release throws, because the holder has not read that `wasAbandoned` is true. */
  isUnaware: boolean;
}

/** What a shared primitive remembers about one acquisition of permits. */
export interface PermitHoldState extends HoldState {
  /** How many permits the guard will give back. */
  count: number;
}

/**
 * The guard of every shared primitive. It does not extend the guard class of `@asyncex/core`,
 * because calling a base class's constructor makes the benchmark `threads-lock-sync` about a
 * quarter slower.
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
    this.#state.isUnaware = false;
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

/** The error for a holder that released the lock `label` without learning that it was abandoned. */
export function abandonedError(label: string): InvalidStateError {
  return new InvalidStateError(
    `A thread died while it held ${label}, so the data that it guards may be half written. Read guard.wasAbandoned after you take the lock, and repair the data if it is true`,
  );
}

/**
 * Releases a guard whose callback has failed, and throws. Half-written data may be why the callback
 * failed, so an error from the release goes first, with the callback's error as its cause.
 */
function releaseAndThrow(guard: Guard, cause: unknown): never {
  try {
    guard.release();
  } catch (error) {
    throw Object.assign(error as Error, { cause });
  }
  throw cause;
}

/** Implements `withLock` for the guards whose release can throw. */
export async function withSharedGuard<G extends Guard, T>(
  source: { lock(options?: WaitOptions): Promise<G> },
  fn: (guard: G) => T | PromiseLike<T>,
  options?: WaitOptions,
): Promise<T> {
  checkTask('fn', fn);
  const guard = await source.lock(options);
  try {
    return await callHolding(guard, fn);
  } catch (error) {
    return releaseAndThrow(guard, error);
  } finally {
    guard.release();
  }
}

/** Implements every `withLockSync`: takes the lock, calls `fn`, and releases the lock. */
export function withGuardSync<G extends Guard, T>(acquire: () => G, fn: (guard: G) => T): T {
  checkTask('fn', fn);
  // The code after an async function's first `await` would run without the lock.
  if (Reflect.get(fn, Symbol.toStringTag) === 'AsyncFunction') {
    throw badArgument('fn', fn, 'synchronous');
  }
  const guard = acquire();
  try {
    return checkSynchronous('fn()', callHolding(guard, fn));
  } catch (error) {
    return releaseAndThrow(guard, error);
  } finally {
    guard.release();
  }
}
