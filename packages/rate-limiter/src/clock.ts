/** Reads `performance.now()`, but never goes back, as that does when fake timers come or go. */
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
