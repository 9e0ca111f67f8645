import type { Guard, WaitOptions } from '@asyncex/core';

/** The guard of a writer. */
export interface WriterGuard extends Guard {
  /**
   * Releases this guard and returns a reader's guard, without letting another writer in between.
   * You must release the new guard yourself, even inside `withWriterLock`. Throws an
   * `InvalidStateError` if this guard has already been released.
   */
  downgrade(): Guard;
}

/** The guard of the one reader that may become a writer. */
export interface UpgradeableGuard extends Guard {
  /**
   * Waits for the other readers to leave, and returns a guard for writing. The upgrade goes ahead
   * of any waiting writers. When you release the new guard, you are an upgradeable reader again. A
   * cancelled wait rejects and leaves this guard held.
   */
  upgrade(options?: WaitOptions): Promise<Guard>;
}
