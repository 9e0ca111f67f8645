import { BackgroundTimer, now } from '../connection/timer.js';
import type { Master } from '../servers/master.js';

/** While its own pause lasts, a limiter object asks the server about it this often, in ms. */
const LOOK_INTERVAL = 4000;
/** For how many ms we trust what the server said of its pause. A waiting call asks more often. */
const NEWS_LIFE = 6000;

/**
 * What one limiter object knows of the pause. Once the server has a pause, the server alone decides
 * when it ends, because any process may call `resume`. All times are on the `now()` clock.
 */
export class Pause {
  /** When a pause ends that this object has asked for, and that the server may not have yet. */
  unstoredEnd: number = 0;
  /** Whether it is time to ask the server if our own pause still stands. */
  needsLook: boolean = false;
  readonly #loop: { ask(): void };
  readonly #timer = new BackgroundTimer();
  #heardAt = 0;
  #heardEnd = 0;
  /**
   * Our own pause, and the server that has it. We store it again if that server restarts, so we
   * must learn before then if another process has ended it.
   */
  #stored: { readonly end: number; readonly master: Master | undefined } | undefined;

  constructor(loop: { ask(): void }) {
    this.#loop = loop;
  }

  /** For how many more ms the limiter is paused, as far as we know. */
  get remaining(): number {
    const heardEnd = now() - this.#heardAt < NEWS_LIFE ? this.#heardEnd : 0;
    return Math.max(this.unstoredEnd, heardEnd) - now();
  }

  extend(ms: number): void {
    this.unstoredEnd = Math.max(this.unstoredEnd, now() + ms);
  }

  forget(): void {
    this.unstoredEnd = this.#heardEnd = 0;
    this.#stored = undefined;
  }

  /**
   * Call this when `master` has answered a command that carried the `unstoredEnd` of `sentEnd`, and
   * has said that its pause lasts for `remaining` more ms.
   */
  onAnswer(master: Master | undefined, sentEnd: number, remaining: number): void {
    this.#heardEnd = remaining > 0 ? (this.#heardAt = now()) + remaining : 0;
    const stored = this.#stored;
    if (sentEnd > 0 && sentEnd === this.unstoredEnd) {
      this.unstoredEnd = 0;
      this.#stored = { end: Math.max(sentEnd, stored?.end ?? 0), master };
      this.#scheduleLook();
    } else if (stored && remaining === 0) {
      this.#stored = undefined;
      const isLost = master !== stored.master && (master?.restartedAt ?? -Infinity) > -Infinity;
      if (isLost) this.unstoredEnd = Math.max(this.unstoredEnd, stored.end);
      this.needsLook = this.unstoredEnd > now();
    }
  }

  #scheduleLook(): void {
    // A weak reference lets a limiter that the user has dropped be collected during a long pause.
    const self = new WeakRef(this);
    this.#timer.set(now() + LOOK_INTERVAL, Pause.#look.bind(undefined, self));
  }

  static #look(self: WeakRef<Pause>): void {
    const pause = self.deref();
    if (!pause || (pause.#stored?.end ?? 0) < now()) return;
    pause.#scheduleLook();
    pause.needsLook = true;
    pause.#loop.ask();
  }
}
