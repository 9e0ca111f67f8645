// A count of free permits, and a record of how many each thread holds under guards, exact wherever a
// thread dies. They are in different words, so one step cannot change both. Instead:
//
// 1. The thread writes what it will hold into the spare one of its two entries.
// 2. One compare-exchange changes the count and stamps it with the thread's slot and next turn.
// 3. The thread's turn is advanced, which makes the spare entry the current one.
//
// Step 2 decides. Whoever is about to replace a stamp does its step 3 first, so none is lost.

import type { SharedState } from '../runtime/attachment.js';
import { MAX_COUNT, Pair } from './pair.js';

/** Beside the count of free permits: a holder died. */
const ABANDONED = 1 << 31;
const SLOT_BITS = 10;

/** How many permits a reader-writer lock has. A writer takes them all. */
export const WRITER_PERMITS: number = 2 ** 30;

const FIRST_RECORD = 16;
/** A slot's turn, then its entries for even and for odd turns. */
const RECORD_WORDS = 3;

const stampOf = (slot: number, turn: number): number => (turn << SLOT_BITS) | slot;
const turnIndex = (slot: number): number => FIRST_RECORD + slot * RECORD_WORDS;
const entryIndex = (slot: number, turn: number): number => turnIndex(slot) + 1 + (turn & 1);

/** How many words a ledger takes. */
export const ledgerWords: (maxThreads: number) => number = turnIndex;

export class Ledger {
  /** Whether the last successful `lend` found the mark of a dead holder. */
  wasAbandoned: boolean = false;
  readonly #memory: SharedState;
  readonly #leastMarked: number;

  /** A dead thread leaves its mark if it held `leastMarked` permits or more. */
  constructor(memory: SharedState, initialCount: number, leastMarked: number) {
    this.#memory = memory;
    this.#leastMarked = leastMarked;
    if (memory.isNew) this.#load().replace(initialCount, 0);
  }

  get free(): number {
    return this.#load().first & MAX_COUNT;
  }

  /** How many permits the thread in `slot` holds under guards. */
  heldBy(slot: number): number {
    this.#loadSettled();
    return this.#entryOf(slot);
  }

  isHeldBy(slot: number): boolean {
    return this.heldBy(slot) > 0;
  }

  /** Frees the permits of the dead thread in `slot`. */
  restore(slot: number): void {
    const held = this.heldBy(slot);
    if (held > 0) this.repay(slot, held, held >= this.#leastMarked);
  }

  /** Takes permits for good, if they are free. */
  take(count: number): boolean {
    for (;;) {
      const state = this.#load();
      if ((state.first & MAX_COUNT) < count) return false;
      if (state.replace(state.first - count, state.second)) return true;
    }
  }

  /** Adds permits, unless there would be more than `maxCount`, free and held together. */
  add(count: number, maxCount: number): boolean {
    for (;;) {
      const state = this.#loadSettled();
      let total = (state.first & MAX_COUNT) + count;
      for (let slot = this.#memory.slotsUsed; slot-- > 0;) total += this.#entryOf(slot);
      // Any change to an entry changes the stamp, so the sum is right if the state is still the same.
      if (total > maxCount ? state.isCurrent : state.replace(state.first + count, state.second)) {
        return total <= maxCount;
      }
    }
  }

  /** Moves permits to `slot`, if they are free. With `clearsMark`, later holders see no dead one. */
  lend(slot: number, count: number, clearsMark: boolean): boolean {
    for (;;) {
      const state = this.#loadSettled();
      if ((state.first & MAX_COUNT) < count) return false;
      const kept = clearsMark ? state.first & MAX_COUNT : state.first;
      if (!this.#commit(state, kept - count, slot, count)) continue;
      this.wasAbandoned = (state.first & ABANDONED) !== 0;
      return true;
    }
  }

  /** Moves permits back from `slot`. With `isAbandoned`, it leaves the mark of a dead holder. */
  repay(slot: number, count: number, isAbandoned: boolean = false): void {
    for (;;) {
      const state = this.#loadSettled();
      const first = (state.first + count) | (isAbandoned ? ABANDONED : 0);
      if (this.#commit(state, first, slot, -count)) return;
    }
  }

  #commit(state: Pair, first: number, slot: number, change: number): boolean {
    const { words } = this.#memory;
    const turn = Atomics.load(words, turnIndex(slot));
    const held = Atomics.load(words, entryIndex(slot, turn));
    Atomics.store(words, entryIndex(slot, turn + 1), held + change);
    if (!state.replace(first, stampOf(slot, turn + 1))) return false;
    Atomics.store(words, turnIndex(slot), turn + 1);
    return true;
  }

  #entryOf(slot: number): number {
    const { words } = this.#memory;
    return Atomics.load(words, entryIndex(slot, Atomics.load(words, turnIndex(slot))));
  }

  #load(): Pair {
    return new Pair(this.#memory.pairs, 0);
  }

  /** Loads the state, and does step 3 for the thread that stamped it. */
  #loadSettled(): Pair {
    const { words } = this.#memory;
    const state = this.#load();
    const slot = state.second & ((1 << SLOT_BITS) - 1);
    const turn = Atomics.load(words, turnIndex(slot));
    // A stamp has only the low bits of a turn, so an old one could match a later turn.
    // Only the stamp is checked again: `take` changes the count without doing step 3.
    if (stampOf(slot, turn + 1) === state.second && this.#load().second === state.second) {
      Atomics.compareExchange(words, turnIndex(slot), turn, turn + 1);
    }
    return state;
  }
}
