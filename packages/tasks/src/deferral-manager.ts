import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { Primitive, BasicGuard, type Rule } from '@asyncex/core/internal';

/**
 * Lets the handlers of an event make the event's sender wait until their async work is done. Each
 * handler takes a guard, called a deferral, and releases the guard when the work is finished. One
 * manager can serve many events.
 * @example
 * ```ts
 * const deferrals = new DeferralManager();
 * const deferral = deferrals.getDeferral(); // in a handler
 * setTimeout(() => deferral.release(), 10);
 * await deferrals.waitForDeferrals(); // in the sender
 * ```
 */
export class DeferralManager extends Primitive<'DeferralManager'> {
  #count = 0;

  static readonly #rule: Rule<DeferralManager> = {
    canGrant: (manager) => manager.#count === 0,
    grant: () => {},
  };

  static readonly #deferral: Rule<DeferralManager, void, Guard> = {
    canGrant: () => true,
    grant(manager) {
      manager.#count++;
      return new BasicGuard(DeferralManager.#release, manager, undefined);
    },
    claim: () => ({ mode: 'permits', count: 1 }),
  };

  static readonly #release = (manager: DeferralManager): void => {
    manager.#count--;
    manager.serveBy(DeferralManager.#rule);
  };

  /** Creates a manager with no deferrals. */
  constructor(options?: PrimitiveOptions) {
    super('DeferralManager', options);
  }

  /**
   * Returns a guard that makes `waitForDeferrals` wait until the guard is released. An event
   * handler must call this before its first `await`, or the event's sender may not wait for the
   * handler.
   */
  getDeferral(): Guard {
    return this.grantBy(DeferralManager.#deferral, undefined);
  }

  /**
   * Waits until every deferral has been released. A cancelled wait rejects and does not affect the
   * deferrals.
   */
  waitForDeferrals(options?: WaitOptions): Promise<void> {
    return this.waitBy(DeferralManager.#rule, undefined, options);
  }

  /** @internal */
  inspectState(): object {
    return { deferralCount: this.#count };
  }
}
