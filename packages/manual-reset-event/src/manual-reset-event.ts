import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive, type Rule } from '@asyncex/core/internal';

/**
 * An event that works like a gate: tasks wait while it is unset, and all pass once it is set.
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

  /** Creates an event, which starts unset unless `isSet` is true. */
  constructor(isSet: boolean = false, options?: PrimitiveOptions) {
    super('AsyncManualResetEvent', options);
    checkType('isSet', isSet, 'boolean');
    this.#isSet = isSet;
  }

  /** Whether the event is set, which means that a `wait` succeeds at once. */
  get isSet(): boolean {
    return this.#isSet;
  }

  /**
   * Sets the event, so that later waits succeed at once. It wakes every task that is waiting now,
   * even if `reset` is called straight afterwards.
   */
  set(): void {
    this.#isSet = true;
    this.serveBy(AsyncManualResetEvent.#rule);
  }

  /** Unsets the event, so that later calls to `wait` have to wait again. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits until the event is set. A cancelled wait rejects and does not affect other waiters. */
  wait(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncManualResetEvent.#rule, undefined, options);
  }

  /** @internal */
  inspectState(): object {
    return { isSet: this.#isSet };
  }
}
