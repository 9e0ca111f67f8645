// `using` reads a guard's dispose method at the declaration, in the function that has just resumed.
// A getter there enters the hold's scope, and the rest of that function inherits it, as the body of
// a `withLock` callback does. A released hold is skipped, so nothing has to leave the scope.

import { AsyncLocalStorage, executionAsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { ASYNC_DISPOSE, DISPOSE } from '@asyncex/core/internal';
import { unreleased, type HoldRecord, type Origin } from '../record/records.js';
import { captureStack, isCalledByResumedFunction } from './stack.js';

/** Knows where the running code is, and under which holds. It is what `stacks: false` leaves out. */
export class Tracer {
  /** The innermost hold that the running code is under. */
  readonly #scope = new AsyncLocalStorage<HoldRecord | undefined>();
  /** The holds of each guard that `using` may yet declare, outermost first. */
  readonly #undeclared = new WeakMap<object, HoldRecord[]>();
  readonly #disposers = [DISPOSE, ASYNC_DISPOSE].map((key) => [key, this.#disposer(key)] as const);
  #isClosed = false;

  constructor() {
    // Node 20 and 22 follow only the promises that are made once the storage has been used.
    this.#scope.enterWith(undefined);
  }

  origin(): Origin {
    return { stack: captureStack(), inside: unreleased(this.#scope.getStore()) };
  }

  /** Calls a `withLock` callback under `holds`, which are listed outermost first. */
  run<G, T>(holds: HoldRecord[], guard: G, fn: (guard: G) => T): T {
    return this.#scope.run(this.#nest(holds), fn, guard);
  }

  /** Puts the function that declares `guard` with `using` under `holds`. */
  expectUsing(guard: object, holds: HoldRecord[]): void {
    this.#undeclared.set(guard, holds);
    for (const [key, disposer] of this.#disposers) {
      if (key in guard) Reflect.defineProperty(guard, key, disposer);
    }
  }

  /** Ends the tracking of async context, which slows every promise on some versions of Node. */
  close(): void {
    this.#isClosed = true;
    this.#scope.disable();
  }

  #disposer(key: symbol): PropertyDescriptor {
    const declare = (guard: object): void => {
      const holds = this.#undeclared.get(guard);
      if (!holds?.[0] || holds[0].isScoped || this.#isClosed) return;
      // A caller that is still on the stack would enter the scope too, and it does not hold the guard.
      if (isCalledByResumedFunction(get) && this.#hasOwnContext()) {
        this.#scope.enterWith(this.#nest(holds));
      }
    };
    function get(this: object): unknown {
      declare(this);
      return Reflect.get(Object.getPrototypeOf(this) as object, key);
    }
    function set(this: object, value: unknown): void {
      Object.defineProperty(this, key, { value, writable: true, enumerable: true });
    }
    return { get, set, configurable: true };
  }

  /** On Node 20 and 22, an `await` that began before diagnostics resumes in a context that others share. */
  #hasOwnContext(): boolean {
    return !('kResourceStore' in this.#scope) || types.isPromise(executionAsyncResource());
  }

  /** Links `holds` inside the current scope, and gives the innermost. */
  #nest(holds: HoldRecord[]): HoldRecord | undefined {
    let outer = unreleased(this.#scope.getStore());
    for (const hold of holds) {
      hold.isScoped = true;
      hold.outer = outer;
      outer = hold;
    }
    return outer;
  }
}
