/** What all the calls of `process` and `processBatches` on one queue are working on. */
export class Workload {
  /** How many items or batches have been taken for a call that has not ended. */
  activeCount: number = 0;
  /** The callbacks that `checkIdle` calls once the queue is idle. */
  readonly idleListeners: Set<() => void> = new Set();
  readonly #isEmptyAndOpen: () => boolean;

  /** A completed queue never counts as idle, because its consumers must get its error. */
  constructor(isEmptyAndOpen: () => boolean) {
    this.#isEmptyAndOpen = isEmptyAndOpen;
  }

  /** Call this after every change that could leave the queue idle. */
  checkIdle(): void {
    if (this.idleListeners.size === 0 || this.activeCount > 0 || !this.#isEmptyAndOpen()) return;
    // Empty the set first, because each listener changes the queue and so calls this method again.
    const listeners = [...this.idleListeners];
    this.idleListeners.clear();
    for (const listener of listeners) listener();
  }
}
