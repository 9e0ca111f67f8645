import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive, type Rule } from '@asyncex/core/internal';

/**
 * An event that wakes one task at a time: each call to `set` lets one `wait` succeed.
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

  /** Creates an event, which starts unset unless `isSet` is true. */
  constructor(isSet: boolean = false, options?: PrimitiveOptions) {
    super('AsyncAutoResetEvent', options);
    checkType('isSet', isSet, 'boolean');
    this.#isSet = isSet;
  }

  /** Whether the event is set, which means that the next `wait` will succeed at once. */
  get isSet(): boolean {
    return this.#isSet;
  }

  /**
   * Wakes one waiting task. If no task is waiting, the event stays set until the next `wait`.
   * Setting an event that is already set has no effect.
   */
  set(): void {
    this.#isSet = true;
    this.serveBy(AsyncAutoResetEvent.#rule);
  }

  /** Unsets the event, so that the next `wait` needs a new `set`. */
  reset(): void {
    this.#isSet = false;
  }

  /**
   * Waits until the event is set, and unsets it. A cancelled wait rejects and does not use up a
   * `set`.
   */
  wait(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncAutoResetEvent.#rule, undefined, options);
  }

  /** Unsets the event and returns true if it was set. Otherwise returns false. */
  tryWait(): boolean {
    // The event stays set only while nobody waits, so this cannot get ahead of a waiter.
    const wasSet = this.#isSet;
    this.reset();
    return wasSet;
  }

  /** @internal */
  inspectState(): object {
    return { isSet: this.#isSet };
  }
}
