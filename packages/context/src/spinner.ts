/** How many times one spin reads the shared value. A full spin takes some tens of microseconds. */
const SPINS = 5000;
const MAX_BACKOFF = 255;

/**
 * Busy-waits briefly before a blocking wait, because a quick job replies in less time than a thread
 * takes to sleep and wake. Spinning is wasted if the job is slow, or if the job needs this same CPU
 * core. So after a wasted spin, the next few calls do not spin, and the number of such calls
 * roughly doubles with each wasted spin in a row.
 */
export class Spinner {
  #backoff = 0;
  #turnsToSkip = 0;

  /** Spins until `words[index]` is no longer `value`, or until the spinner gives up. */
  spinWhile(words: Int32Array, index: number, value: number): void {
    if (this.#turnsToSkip > 0) return void this.#turnsToSkip--;
    let left = SPINS;
    while (left > 0 && Atomics.load(words, index) === value) left--;
    this.#backoff = left > 0 ? 0 : Math.min(2 * this.#backoff + 1, MAX_BACKOFF);
    this.#turnsToSkip = this.#backoff;
  }
}
