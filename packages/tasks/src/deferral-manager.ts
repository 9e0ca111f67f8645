import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { Primitive, ReleaseOnce } from '@asyncex/core/internal';

/** Lets the handlers of an event ask its sender to wait for them. It can be used again and again. */
export class DeferralManager extends Primitive {
  #count = 0;

  readonly #waiters = this.addQueue<void, void>({
    canGrant: () => this.#count === 0,
    grant: () => {},
  });

  readonly #release = (): void => {
    this.#count--;
    this.#waiters.serve();
  };

  /** Makes a manager with no deferrals. */
  constructor(options?: PrimitiveOptions) {
    super('DeferralManager', options);
  }

  /** Holds `waitForDeferrals` back until the guard is released. Take it before the first `await`. */
  getDeferral(): Guard {
    this.#count++;
    return new ReleaseOnce(this.#release, undefined);
  }

  /** Waits until no deferral is held. A cancelled wait rejects and leaves the deferrals alone. */
  waitForDeferrals(options?: WaitOptions): Promise<void> {
    return this.#waiters.wait(undefined, options);
  }

  /** @internal */
  protected state(): object {
    return { deferralCount: this.#count };
  }
}
