/**
 * Reads `performance.now()`, corrected so that it never goes backwards. The raw value can go
 * backwards when a test installs or removes fake timers.
 */
export class Clock {
  #last = 0;
  #offset = 0;

  now(): number {
    const reading = performance.now();
    if (reading + this.#offset < this.#last) this.#offset = this.#last - reading;
    else this.#last = reading + this.#offset;
    return this.#last;
  }
}
