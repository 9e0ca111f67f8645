import { checkType } from './support/checks.js';
import { INSPECT } from './support/inspect.js';
import { observer } from './protocols/observer.js';
import type { WaitOptions } from './wait/options.js';

/** Proof of a hold. Release it with `using`, or call `release` in a `finally`. */
export interface Guard extends Disposable {
  /** Ends the hold. Calling it again does nothing. It is bound, so you can pass it as a callback. */
  release: () => void;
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

/** The guard of every primitive. It calls `onRelease` once, with arguments that save a closure. */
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

  /** An arrow function, so that it works when it is destructured or passed as a callback. */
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

/** Makes a guard for a primitive of your own. `onRelease` runs at the first release only. */
export function createGuard(onRelease: () => void): Guard {
  checkType('onRelease', onRelease, 'function');
  const guard = new BasicGuard(() => onRelease(), undefined, undefined);
  observer()?.guarded?.(guard);
  return guard;
}

/**
 * The body of every `withLock`. Awaiting the guard keeps `fn` in the caller's async context.
 * It takes the lock and the arguments of its `lock`, since a closure would cost each call more.
 */
export async function withGuard<G extends Guard, T, First, Second>(
  source: { lock(first: First, second: Second): Promise<G> },
  fn: (guard: G) => T | PromiseLike<T>,
  first?: First,
  second?: Second,
): Promise<T> {
  checkType('fn', fn, 'function');
  const guard = await source.lock(first!, second!);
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
