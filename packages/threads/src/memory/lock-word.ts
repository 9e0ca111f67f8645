// A lock is one word that names its holder's slot. Taking it and recording who took it are one step,
// so wherever a thread dies, `restore` knows whether it held the lock.

import type { SharedState } from '../runtime/attachment.js';

const HOLDER = 0;
const FREE = 0;
/** Free, and its last holder died. */
const ABANDONED = -1;

const holderWord = (slot: number): number => slot + 1;

export class LockWord {
  /** Whether the last successful `take` followed a dead holder. */
  wasAbandoned: boolean = false;
  readonly #words: Int32Array;
  readonly #self: number;

  constructor({ words, slot }: SharedState) {
    this.#words = words;
    this.#self = holderWord(slot);
  }

  get isLocked(): boolean {
    return Atomics.load(this.#words, HOLDER) > FREE;
  }

  take(): boolean {
    const seen = Atomics.compareExchange(this.#words, HOLDER, FREE, this.#self);
    this.wasAbandoned = seen === ABANDONED;
    return seen === FREE || (seen === ABANDONED && this.#takeAbandoned());
  }

  free(): void {
    Atomics.store(this.#words, HOLDER, FREE);
  }

  isHeldBy(slot: number): boolean {
    return Atomics.load(this.#words, HOLDER) === holderWord(slot);
  }

  restore(slot: number): void {
    Atomics.compareExchange(this.#words, HOLDER, holderWord(slot), ABANDONED);
  }

  #takeAbandoned(): boolean {
    // If this fails, another thread has had the lock since, and its release wakes the line.
    return Atomics.compareExchange(this.#words, HOLDER, ABANDONED, this.#self) === ABANDONED;
  }
}
