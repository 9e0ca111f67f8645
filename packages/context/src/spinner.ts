/** Some tens of microseconds' worth of looks. */
const SPINS = 5000;
const MAX_BACKOFF = 255;

/**
 * Spins before a blocking wait, since a quick reply comes sooner than a thread can fall asleep and
 * be woken. When that fails, because the job is slow or needs this very core, it sits out ever more turns.
 */
export class Spinner {
  #backoff = 0;
  #turnsToSkip = 0;

  /** Returns when `words[index]` is no longer `value`, or sooner. */
  spinWhile(words: Int32Array, index: number, value: number): void {
    if (this.#turnsToSkip > 0) return void this.#turnsToSkip--;
    let left = SPINS;
    while (left > 0 && Atomics.load(words, index) === value) left--;
    this.#backoff = left > 0 ? 0 : Math.min(2 * this.#backoff + 1, MAX_BACKOFF);
    this.#turnsToSkip = this.#backoff;
  }
}
