import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive, type Rule } from '@asyncex/core/internal';

/**
 * A turnstile: each `set` lets one wait pass.
 * @example
 * ```ts
 * const changed = new AsyncAutoResetEvent();
 * changed.set();
 * await changed.wait(); // The next wait needs another `set`.
 * ```
 */
export class AsyncAutoResetEvent extends Primitive<'AsyncAutoResetEvent'> {
  #isSet: boolean;

  static readonly #rule: Rule<AsyncAutoResetEvent> = {
    canGrant: (event) => event.#isSet,
    grant: (event) => event.reset(),
  };

  /** Makes an event, unset by default. */
  constructor(isSet: boolean = false, options?: PrimitiveOptions) {
    super('AsyncAutoResetEvent', options);
    checkType('isSet', isSet, 'boolean');
    this.#isSet = isSet;
  }

  /** Whether a `set` is waiting for a wait to take it. */
  get isSet(): boolean {
    return this.#isSet;
  }

  /** Frees one waiter. With none, it is remembered for the next wait; several count as one. */
  set(): void {
    this.#isSet = true;
    this.serveBy(AsyncAutoResetEvent.#rule);
  }

  /** Forgets a remembered `set`. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits for a `set` and takes it. A cancelled wait rejects and leaves the `set` to the next. */
  wait(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncAutoResetEvent.#rule, undefined, options);
  }

  /** Takes a remembered `set`, if there is one. */
  tryWait(): boolean {
    // A `set` is remembered only when nobody waits, so this overtakes no one.
    const wasSet = this.#isSet;
    this.reset();
    return wasSet;
  }

  /** @internal */
  inspectState(): object {
    return { isSet: this.#isSet };
  }
}
