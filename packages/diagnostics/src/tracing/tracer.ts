// Tracks which holds the running code is under, using an `AsyncLocalStorage`. For `withLock`, we
// simply run the callback inside the hold's scope.
//
// A `using` block has no callback. But a `using` declaration reads the guard's dispose method, in
// the function that declares it. So we put a getter on that property, which enters the hold's scope
// for the rest of that function. Nothing has to leave the scope, because released holds are
// ignored.

import { AsyncLocalStorage, executionAsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { ASYNC_DISPOSE, DISPOSE } from '@asyncex/core/internal';
import { unreleased, type HoldRecord, type Origin } from '../record/records.js';
import { captureStack, isCalledByResumedFunction } from './stack.js';

/**
 * Finds where the running code is, and which holds it is under. With `stacks: false`, there is no
 * tracer.
 */
export class Tracer {
  /** The innermost hold that the running code is under. */
  readonly #scope = new AsyncLocalStorage<HoldRecord | undefined>();
  /** For each guard that may still be declared with `using`, its holds, outermost first. */
  readonly #undeclared = new WeakMap<object, HoldRecord[]>();
  readonly #disposers = [DISPOSE, ASYNC_DISPOSE].map((key) => [key, this.#disposer(key)] as const);
  #isClosed = false;

  constructor() {
    // Use the storage once now. Node 20 and 22 track only the promises that are created after its
    // first use.
    this.#scope.enterWith(undefined);
  }

  origin(): Origin {
    return { stack: captureStack(), inside: unreleased(this.#scope.getStore()) };
  }

  /** Calls a `withLock` callback under `holds`, which are listed outermost first. */
  run<G, T>(holds: HoldRecord[], guard: G, fn: (guard: G) => T): T {
    return this.#scope.run(this.#nest(holds), fn, guard);
  }

  /**
   * Arranges that, if a function declares `guard` with `using`, the rest of that function runs
   * under `holds`.
   */
  expectUsing(guard: object, holds: HoldRecord[]): void {
    this.#undeclared.set(guard, holds);
    for (const [key, disposer] of this.#disposers) {
      if (key in guard) Reflect.defineProperty(guard, key, disposer);
    }
  }

  /**
   * Stops tracking async context, because the tracking slows down every promise on some versions of
   * Node.
   */
  close(): void {
    this.#isClosed = true;
    this.#scope.disable();
  }

  #disposer(key: symbol): PropertyDescriptor {
    const declare = (guard: object): void => {
      const holds = this.#undeclared.get(guard);
      if (!holds?.[0] || holds[0].isScoped || this.#isClosed) return;
      // Enter the scope only in a function that has resumed after an `await`. Otherwise its caller
      // is still on the stack and would enter the scope too, although it does not hold the guard.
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

  /**
   * On Node 20 and 22, an `await` that began before diagnostics were enabled resumes in a context
   * that other tasks share. Entering a scope there would affect those tasks.
   */
  #hasOwnContext(): boolean {
    return !('kResourceStore' in this.#scope) || types.isPromise(executionAsyncResource());
  }

  /** Links `holds` inside the current scope, and returns the innermost one. */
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
