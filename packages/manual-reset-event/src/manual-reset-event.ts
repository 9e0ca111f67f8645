import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive, type Rule } from '@asyncex/core/internal';

/**
 * A gate: while it is set, every wait passes.
 * @example
 * ```ts
 * const ready = new AsyncManualResetEvent();
 * setTimeout(() => ready.set());
 * await Promise.all([ready.wait(), ready.wait()]);
 * ```
 */
export class AsyncManualResetEvent extends Primitive<'AsyncManualResetEvent'> {
  #isSet: boolean;

  static readonly #rule: Rule<AsyncManualResetEvent> = {
    canGrant: (event) => event.#isSet,
    grant: () => {},
  };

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
    this.serveBy(AsyncManualResetEvent.#rule);
  }

  /** Makes later waits wait again. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits until the event is set. A cancelled wait rejects and affects no other. */
  wait(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncManualResetEvent.#rule, undefined, options);
  }

  /** @internal */
  inspectState(): object {
    return { isSet: this.#isSet };
  }
}
