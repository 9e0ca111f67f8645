import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { Primitive, BasicGuard, type Rule } from '@asyncex/core/internal';

/**
 * Lets the handlers of an event ask its sender to wait for them. It can be used again and again.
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

  /** Makes a manager with no deferrals. */
  constructor(options?: PrimitiveOptions) {
    super('DeferralManager', options);
  }

  /** Holds `waitForDeferrals` back until the guard is released. Take it before the first `await`. */
  getDeferral(): Guard {
    return this.grantBy(DeferralManager.#deferral, undefined);
  }

  /** Waits until no deferral is held. A cancelled wait rejects and leaves the deferrals alone. */
  waitForDeferrals(options?: WaitOptions): Promise<void> {
    return this.waitBy(DeferralManager.#rule, undefined, options);
  }

  /** @internal */
  inspectState(): object {
    return { deferralCount: this.#count };
  }
}
