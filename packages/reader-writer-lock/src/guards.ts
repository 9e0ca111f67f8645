import type { Guard, WaitOptions } from '@asyncex/core';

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
