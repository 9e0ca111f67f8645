// Tracks which locks the running code holds, using an `AsyncLocalStorage`. A "hold" is one
// acquisition of a lock, and its "scope" is the async context in which the storage contains that
// hold. For `withLock`, we simply run the callback inside the hold's scope.
//
// A `using` block has no callback. But a `using` declaration reads the guard's dispose method, from
// within the function that declares the guard. So we put a getter on that property, which enters
// the hold's scope for the rest of that function. Nothing has to leave the scope, because released
// holds are ignored.

import { AsyncLocalStorage, executionAsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { ASYNC_DISPOSE, DISPOSE } from '@asyncex/core/internal';
import { unreleased, type HoldRecord, type Origin } from '../record/records.js';
import { captureStack, isCalledByResumedFunction } from './stack.js';

/**
 * Finds the running code's stack, and the locks that the code holds. With the option
 * `stacks: false`, no tracer is created.
 */
export class Tracer {
  /** Stores the record of the innermost lock that the running code holds. */
  readonly #scope = new AsyncLocalStorage<HoldRecord | undefined>();
  /**
   * For each guard that may still be declared with `using`, the records of the locks that the guard
   * holds, outermost first.
   */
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

  /**
   * Calls a `withLock` callback, and marks the code in it as holding the locks in `holds`, which
   * are listed outermost first.
   */
  run<G, T>(holds: HoldRecord[], guard: G, fn: (guard: G) => T): T {
    return this.#scope.run(this.#nest(holds), fn, guard);
  }

  /**
   * Prepares `guard` for a `using` declaration. If a function makes that declaration, the rest of
   * the function is marked as holding the locks in `holds`.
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
      // Call `enterWith` only in a function that has resumed after an `await`. In any other
      // function, the caller is still on the stack, and would wrongly be marked as holding the
      // guard too.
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
   * Whether the running task has an async context to itself. On Node 20 and 22, an `await` that
   * began before diagnostics were enabled resumes in a context that other tasks share. Calling
   * `enterWith` there would mark those tasks as lock holders too.
   */
  #hasOwnContext(): boolean {
    return !('kResourceStore' in this.#scope) || types.isPromise(executionAsyncResource());
  }

  /**
   * Records that `holds` are nested inside the locks that the running code already holds. Returns
   * the innermost hold.
   */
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
