import { now } from '../connection/timer.js';
import type { Master } from '../servers/master.js';

/**
 * What one limiter object knows of the pause. Once the server has a pause, the server alone decides
 * when it ends, because any process may call `resume`. All times are on the `now()` clock.
 */
export class Pause {
  /** When a pause ends that this object has asked for, and that the server may not have yet. */
  unstoredEnd: number = 0;
  /** When the server last said that its pause ends. */
  #knownEnd = 0;
  /** Our own pause, and the server that has it. We store it again if that server restarts. */
  #stored: { readonly end: number; readonly master: Master | undefined } | undefined;

  /** For how many more ms the limiter is paused, as far as we know. */
  get remaining(): number {
    return Math.max(this.unstoredEnd, this.#knownEnd) - now();
  }

  extend(ms: number): void {
    this.unstoredEnd = Math.max(this.unstoredEnd, now() + ms);
  }

  forget(): void {
    this.unstoredEnd = this.#knownEnd = 0;
    this.#stored = undefined;
  }

  /**
   * Call this when `master` has answered a command that carried the `unstoredEnd` of `sentEnd`, and
   * has said that its pause lasts for `remaining` more ms.
   */
  onAnswer(master: Master | undefined, sentEnd: number, remaining: number): void {
    this.#knownEnd = remaining > 0 ? now() + remaining : 0;
    const stored = this.#stored;
    if (sentEnd > 0 && sentEnd === this.unstoredEnd) {
      this.unstoredEnd = 0;
      this.#stored = { end: Math.max(sentEnd, stored?.end ?? 0), master };
    } else if (stored && remaining === 0) {
      this.#stored = undefined;
      const isLost = master !== stored.master && (master?.restartedAt ?? -Infinity) > -Infinity;
      if (isLost) this.unstoredEnd = Math.max(this.unstoredEnd, stored.end);
    }
  }
}
