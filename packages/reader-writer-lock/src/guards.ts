import type { Guard, WaitOptions } from '@asyncex/core';
import { ReleaseOnce } from '@asyncex/core/internal';

/** The guard of a writer. */
export interface WriterGuard extends Guard {
  /**
   * Trades this guard for a reader's, with no writer getting in between. The new guard is yours to
   * release, inside `withWriterLock` too. An `InvalidStateError` if this one is already released.
   */
  downgrade(): Guard;
}

/** The guard of the one reader that may become a writer. */
export interface UpgradeableGuard extends Guard {
  /**
   * Waits for the other readers to leave, ahead of queued writers. Releasing the guard that it gives
   * returns to upgradeable reading. A cancelled wait rejects and leaves this guard held.
   */
  upgrade(options?: WaitOptions): Promise<Guard>;
}

/** What a guard can ask of its lock. */
export interface GuardActions {
  releaseWriter(): void;
  releaseUpgradeable(): void;
  downgrade(guard: Guard): Guard;
  upgrade(guard: Guard, options: WaitOptions | undefined): Promise<Guard>;
}

export class WriterHold extends ReleaseOnce implements WriterGuard {
  readonly #actions: GuardActions;

  constructor(actions: GuardActions) {
    super(actions.releaseWriter, undefined);
    this.#actions = actions;
  }

  downgrade(): Guard {
    return this.#actions.downgrade(this);
  }
}

export class UpgradeableHold extends ReleaseOnce implements UpgradeableGuard {
  readonly #actions: GuardActions;

  constructor(actions: GuardActions) {
    super(actions.releaseUpgradeable, undefined);
    this.#actions = actions;
  }

  upgrade(options?: WaitOptions): Promise<Guard> {
    return this.#actions.upgrade(this, options);
  }
}
