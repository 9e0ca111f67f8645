import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive } from '@asyncex/core/internal';

/** A turnstile: each `set` lets one wait pass. */
export class AsyncAutoResetEvent extends Primitive {
  #isSet: boolean;

  readonly #waiters = this.addQueue<void, void>({
    canGrant: () => this.#isSet,
    grant: () => this.reset(),
  });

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
    this.#waiters.serve();
  }

  /** Forgets a remembered `set`. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits for a `set` and takes it. A cancelled wait rejects and leaves the `set` to the next. */
  wait(options?: WaitOptions): Promise<void> {
    return this.#waiters.wait(undefined, options);
  }

  /** Takes a remembered `set`, if there is one. */
  tryWait(): boolean {
    // A `set` is remembered only when nobody waits, so this overtakes no one.
    const wasSet = this.#isSet;
    this.reset();
    return wasSet;
  }

  /** @internal */
  protected state(): object {
    return { isSet: this.#isSet };
  }
}
