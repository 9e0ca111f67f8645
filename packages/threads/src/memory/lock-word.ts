// A lock is one word that identifies the thread that holds it, by that thread's slot number. Taking
// the lock and recording who took it are the same atomic step. So at whatever point a thread dies,
// `restore` can tell whether it held the lock.

import type { SharedState } from '../runtime/attachment.js';

const HOLDER = 0;
const FREE = 0;
/** The lock is free, and its last holder died while holding it. */
const ABANDONED = -1;

const holderWord = (slot: number): number => slot + 1;

export class LockWord {
  /** Whether the last successful `take` got the lock from a holder that had died. */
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
    // If the exchange fails, another thread has just taken the lock, and will wake the waiters when
    // it releases.
    return Atomics.compareExchange(this.#words, HOLDER, ABANDONED, this.#self) === ABANDONED;
  }
}
