import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive } from '@asyncex/core/internal';

/** A gate: while it is set, every wait passes. */
export class AsyncManualResetEvent extends Primitive {
  #isSet: boolean;

  readonly #waiters = this.addQueue<void, void>({ canGrant: () => this.#isSet, grant: () => {} });

  /** Makes an event, unset by default. */
  constructor(isSet: boolean = false, options?: PrimitiveOptions) {
    super('AsyncManualResetEvent', options);
    checkType('isSet', isSet, 'boolean');
    this.#isSet = isSet;
  }

  /** Whether waits pass. */
  get isSet(): boolean {
    return this.#isSet;
  }

  /** Frees every current waiter, even if `reset` follows at once, and lets later waits pass. */
  set(): void {
    this.#isSet = true;
    this.#waiters.serve();
  }

  /** Makes later waits wait again. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits until the event is set. A cancelled wait rejects and affects no other. */
  wait(options?: WaitOptions): Promise<void> {
    return this.#waiters.wait(undefined, options);
  }

  /** @internal */
  protected state(): object {
    return { isSet: this.#isSet };
  }
}
