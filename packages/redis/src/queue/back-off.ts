// When a service that the consumer depends on is down, every item fails at once. A consumer that
// kept its full speed would use up the attempts of the whole backlog in seconds. So a run of
// failures slows the consumer down.
//
// Back-off has levels. At level 0 the consumer takes items freely. At each higher level it pauses
// twice as long between takes, and takes a quarter as many items at a time, down to two. Any
// success returns it to level 0, so a bad item among good ones costs next to nothing.
//
// Calls that start together also fail together, and that should raise the level only once. So only
// a call that started at the current level can raise the level.
//
// Delayed retries of bad items come one after another, with no successes between them, and would
// look like an outage. So if an item fails again although a later item has succeeded, we blame the
// item.

import { now, Timer } from '../connection/timer.js';
import type { Delivery } from './delivery.js';
import type { ProcessPlan } from './options.js';
import { MAX_BATCH, type QueueTarget } from './target.js';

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
  /** The most items that are taken at once at level 0. */
  readonly #fullTake: number;
  /** The most items that are taken at once at the highest levels. */
  readonly #leastTake: number;
  readonly #areRetriesDelayed: boolean;
  readonly #onChange: () => void;
  readonly #timer = new Timer({ keepsAlive: true });
  #longestPause: number;
  #failureCount = 0;
  #level = 0;
  /** The position of the newest item that has succeeded. */
  #newestSuccess = 0;
  #isPausing = false;

  /** `onChange` is called when a pause starts or ends. */
  constructor(
    { retryDelay }: QueueTarget,
    {
      maxBackoff,
      concurrency,
      max,
    }: Pick<ProcessPlan<never, never>, 'maxBackoff' | 'concurrency' | 'max'>,
    onChange: () => void,
  ) {
    this.#longestPause = maxBackoff * LONGEST_SHARE;
    this.#fullTake = Math.min(concurrency * max, MAX_BATCH);
    // A take of two has a new item as well as a retry, so bad items cannot hide a recovery.
    this.#leastTake = Math.min(concurrency, 2);
    this.#areRetriesDelayed = retryDelay > 0;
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
    return this.#isPausing
      ? 0
      : Math.max(this.#leastTake, Math.floor(this.#fullTake / 4 ** this.#level));
  }

  onTake(): void {
    if (this.#level > 0) this.#pause();
  }

  onSuccess({ position }: Delivery<unknown>): void {
    this.#newestSuccess = Math.max(this.#newestSuccess, position);
    this.#failureCount = this.#level = 0;
    this.#resume();
  }

  /** Records a failed call. `level` is the back-off level at the time when that call started. */
  onFailure(level: number, { attempt, position }: Delivery<unknown>): void {
    const isDelayedRetry = attempt > 1 && this.#areRetriesDelayed;
    if (isDelayedRetry && position < this.#newestSuccess) return this.onBadItem();
    if (++this.#failureCount <= FREE_FAILURES || level < this.#level) return;
    if (this.#longestPause === 0) return;
    this.#level++;
    this.#pause();
  }

  /**
   * Records a failure that was the item's own fault. It undoes only one failure of the other kind,
   * because bad items also turn up during an outage.
   */
  onBadItem(): void {
    this.#failureCount = Math.max(0, this.#failureCount - 1);
    this.#level = Math.max(0, this.#level - 1);
    this.#resume();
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
