import { checkTask, checkType } from './support/checks.js';
import { INSPECT } from './support/inspect.js';
import { observer } from './protocols/observer.js';
import type { WaitOptions } from './wait/options.js';

/**
 * What you get when you take a lock. The lock stays held until you release the guard, either with
 * `using` or by calling `release` in a `finally` block.
 */
export interface Guard extends Disposable {
  /**
   * Releases the lock. Calling it again does nothing. The function is bound to its guard, so you
   * can pass it as a callback.
   */
  release: () => void;
  /** True until the guard is released. */
  readonly isHeld: boolean;
}

/** Anything that can be locked, such as a lock or a semaphore. */
export interface Lockable {
  /** Waits for the lock and returns its guard. A cancelled wait rejects and holds nothing. */
  lock(options?: WaitOptions): Promise<Guard>;
  /**
   * Runs `fn` with the lock held, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
}

/** `Symbol.dispose`, or the key that compilers use in its place where the runtime has none. */
export const DISPOSE: typeof Symbol.dispose =
  Symbol.dispose ?? /* @__PURE__ */ Symbol.for('Symbol.dispose');

/** `Symbol.asyncDispose`, or the key that compilers use in its place where the runtime has none. */
export const ASYNC_DISPOSE: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? /* @__PURE__ */ Symbol.for('Symbol.asyncDispose');

/**
 * The guard that the single-thread primitives, such as `AsyncLock`, return. The first release calls
 * `onRelease(owner, token)`. Passing those two arguments lets a primitive use one static function,
 * instead of creating a closure for each guard.
 */
export class BasicGuard<Owner = void, Token = void> implements Guard {
  #onRelease: ((owner: Owner, token: Token) => void) | undefined;
  readonly #owner: Owner;
  readonly #token: Token;

  constructor(onRelease: (owner: Owner, token: Token) => void, owner: Owner, token: Token) {
    this.#onRelease = onRelease;
    this.#owner = owner;
    this.#token = token;
  }

  get [Symbol.toStringTag](): string {
    return 'Guard';
  }

  get isHeld(): boolean {
    return this.#onRelease !== undefined;
  }

  /**
   * This is an arrow function so that it still works when it is destructured or passed as a
   * callback.
   */
  readonly release = (): void => {
    const onRelease = this.#onRelease;
    if (onRelease === undefined) return;
    this.#onRelease = undefined;
    observer()?.released(this);
    onRelease(this.#owner, this.#token);
  };

  [DISPOSE](): void {
    this.release();
  }

  [INSPECT](): string {
    return `Guard { isHeld: ${this.isHeld} }`;
  }
}

/** Creates a guard for a primitive of your own. Only the first release calls `onRelease`. */
export function createGuard(onRelease: () => void): Guard {
  checkType('onRelease', onRelease, 'function');
  const guard = new BasicGuard(() => onRelease(), undefined, undefined);
  observer()?.guarded(guard);
  return guard;
}

/**
 * Implements every `withLock` whose release cannot fail: takes the lock, calls `fn`, and releases
 * the lock.
 *
 * `fn` is called after an `await`, so it runs in the caller's async context and not in the context
 * of whoever released the lock. `first` and `second` are passed on to `source.lock`, which saves
 * each call from creating a closure.
 */
export async function withGuard<G extends Guard, T, First, Second>(
  source: { lock(first: First, second: Second): Promise<G> },
  fn: (guard: G) => T | PromiseLike<T>,
  first?: First,
  second?: Second,
): Promise<T> {
  checkTask('fn', fn);
  const guard = await source.lock(first!, second!);
  try {
    return await callHolding(guard, fn);
  } finally {
    guard.release();
  }
}

/**
 * Calls `fn`, the callback of a `withLock`. If diagnostics are on, they make the call, so that they
 * can tell which waits `fn` starts while it holds the lock.
 */
export function callHolding<G extends Guard, T>(guard: G, fn: (guard: G) => T): T {
  const watcher = observer();
  return watcher ? watcher.run(guard, fn) : fn(guard);
}
