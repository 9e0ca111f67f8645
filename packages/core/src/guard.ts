import { checkType } from './checks.js';
import { observer } from './observer.js';
import type { WaitOptions } from './options.js';

/** Proof of a hold. Release it with `using`, or call `release` in a `finally`. */
export interface Guard extends Disposable {
  /** Ends the hold. Calling it again does nothing. */
  release(): void;
  /** True until the guard is released. */
  readonly isHeld: boolean;
}

/** Anything that hands out guards. */
export interface Lockable {
  /** Waits for a guard. A cancelled wait rejects and holds nothing. */
  lock(options?: WaitOptions): Promise<Guard>;
  /** Runs `fn` under a guard and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
}

/** `Symbol.dispose`, or the key that compilers use in its place where the runtime has none. */
export const DISPOSE: typeof Symbol.dispose =
  Symbol.dispose ?? /* @__PURE__ */ Symbol.for('Symbol.dispose');

/** The same for `Symbol.asyncDispose`. */
export const ASYNC_DISPOSE: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? /* @__PURE__ */ Symbol.for('Symbol.asyncDispose');

/** A guard that passes `token` to `onRelease`, once. The token saves a closure per hold. */
export class ReleaseOnce<Token = void> implements Guard {
  #onRelease: ((token: Token) => void) | undefined;
  readonly #token: Token;

  constructor(onRelease: (token: Token) => void, token: Token) {
    this.#onRelease = onRelease;
    this.#token = token;
  }

  get isHeld(): boolean {
    return this.#onRelease !== undefined;
  }

  release(): void {
    const onRelease = this.#onRelease;
    if (onRelease === undefined) return;
    this.#onRelease = undefined;
    observer()?.released(this);
    onRelease(this.#token);
  }

  [DISPOSE](): void {
    this.release();
  }
}

/** Makes a guard for a primitive of your own. `onRelease` runs at the first release only. */
export function createGuard(onRelease: () => void): Guard {
  checkType('onRelease', onRelease, 'function');
  return new ReleaseOnce(onRelease, undefined);
}

/**
 * The body of every `withLock`. Awaiting the guard keeps `fn` in the caller's async context.
 * It takes the lock and not a closure over it, which would be one more allocation for each call.
 */
export async function withGuard<G extends Guard, T, Options>(
  source: { lock(options?: Options): Promise<G> },
  fn: (guard: G) => T | PromiseLike<T>,
  options?: Options,
): Promise<T> {
  checkType('fn', fn, 'function');
  const guard = await source.lock(options);
  try {
    return await callHolding(guard, fn);
  } finally {
    guard.release();
  }
}

/** Calls a `withLock` callback, so that diagnostics know which waits are made inside it. */
export function callHolding<G extends Guard, T>(guard: G, fn: (guard: G) => T): T {
  const watcher = observer();
  return watcher ? watcher.run(guard, fn) : fn(guard);
}
