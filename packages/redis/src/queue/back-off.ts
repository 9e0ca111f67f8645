// When a service that the consumer depends on is down, every item fails at once. A consumer that
// kept its full speed would use up the attempts of the whole backlog in seconds. So a run of
// failures slows the consumer down.
//
// Back-off has levels. At level 0 the consumer takes items freely. At each higher level it pauses
// twice as long between batches, and takes a quarter as many items in a batch, down to one. Any
// success returns it to level 0, so a bad item among good ones costs next to nothing.
//
// Calls that start together also fail together, and that should raise the level only once. So only
// a call that started at the current level can raise the level.

import { now, Timer } from '../connection/timer.js';

/**
 * The consumer starts to pause only after more than this many failures in a row. With the default
 * `maxAttempts`, a single bad item fails this many times, and that should cause no pause.
 */
const FREE_FAILURES = 3;
/** The pause at level 1, in ms. */
const FIRST_PAUSE = 2;
/**
 * The longest pause, as a fraction of `maxBackoff`. The remainder leaves time to fetch the next
 * item.
 */
const LONGEST_SHARE = 0.9;

/** Decides when one call of `process` may take items, and how many. */
export class BackOff {
  readonly #fullBatch: number;
  readonly #onChange: () => void;
  readonly #timer = new Timer({ keepsAlive: true });
  #longestPause: number;
  #failureCount = 0;
  #level = 0;
  #isPausing = false;

  /**
   * `fullBatch` is the most items that are taken at once at level 0. `onChange` is called when a
   * pause starts or ends.
   */
  constructor(maxBackoff: number, fullBatch: number, onChange: () => void) {
    this.#longestPause = maxBackoff * LONGEST_SHARE;
    this.#fullBatch = fullBatch;
    this.#onChange = onChange;
  }

  get level(): number {
    return this.#level;
  }

  get isPausing(): boolean {
    return this.#isPausing;
  }

  /** The most items that may be taken now. */
  get allowance(): number {
    if (this.#level === 0) return Infinity;
    return this.#isPausing ? 0 : Math.max(1, Math.floor(this.#fullBatch / 4 ** this.#level));
  }

  onTake(): void {
    if (this.#level > 0) this.#pause();
  }

  onSuccess(): void {
    this.#failureCount = this.#level = 0;
    this.#resume();
  }

  /** Records a failed call. `level` is the back-off level at the time when that call started. */
  onFailure(level: number): void {
    if (++this.#failureCount <= FREE_FAILURES || level < this.#level) return;
    if (this.#longestPause === 0) return;
    this.#level++;
    this.#pause();
  }

  /** Ends the current pause, if any, and prevents further pauses. */
  stop(): void {
    this.#longestPause = this.#level = 0;
    this.#resume();
  }

  #pause(): void {
    const ms = Math.min(FIRST_PAUSE * 2 ** (this.#level - 1), this.#longestPause);
    this.#timer.set(now() + ms, () => this.#resume());
    if (this.#isPausing) return;
    this.#isPausing = true;
    this.#onChange();
  }

  #resume(): void {
    if (!this.#isPausing) return;
    this.#isPausing = false;
    this.#timer.clear();
    this.#onChange();
  }
}
