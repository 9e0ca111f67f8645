// The ledger is a count of free permits, plus a record of how many permits each thread holds under
// guards. The count and the record must agree at whatever point a thread dies, so that exactly its
// permits can be given back. But they are in different words, so one atomic step cannot change
// both.
//
// So each thread has two entries for how many permits it holds, a current one and a spare one. A
// counter, called the thread's turn, says which entry is current. A change takes three steps:
//
// 1. The thread writes what it will hold into its spare entry.
// 2. One compare-exchange changes the count, and stamps it with the thread's slot and next turn.
// 3. The thread's turn is advanced, which makes the spare entry the current one.
//
// The change takes effect at step 2. Before any thread overwrites the stamp from step 2, it
// performs step 3 for the thread that wrote that stamp. So the change is completed even if that
// thread has died.

import type { SharedState } from '../runtime/attachment.js';
import { MAX_COUNT, Pair } from './pair.js';

/** A flag that shares a word with the count of free permits. It means that a holder died. */
const ABANDONED = 1 << 31;
const SLOT_BITS = 10;

/** How many permits a reader-writer lock has. A writer takes them all. */
export const WRITER_PERMITS: number = 2 ** 30;

const FIRST_RECORD = 16;
/**
 * Each thread's record has three words: a counter called its turn, and two counts of the permits
 * that it holds. One count is current on even turns, and the other on odd turns.
 */
const RECORD_WORDS = 3;

const stampOf = (slot: number, turn: number): number => (turn << SLOT_BITS) | slot;
const turnIndex = (slot: number): number => FIRST_RECORD + slot * RECORD_WORDS;
const entryIndex = (slot: number, turn: number): number => turnIndex(slot) + 1 + (turn & 1);

/** How many words a ledger takes. */
export const ledgerWords: (maxThreads: number) => number = turnIndex;

export class Ledger {
  /** Whether the `ABANDONED` flag was set when `lend` last succeeded. */
  wasAbandoned: boolean = false;
  readonly #memory: SharedState;
  readonly #leastMarked: number;

  /**
   * If a thread dies while it holds at least `leastMarked` permits, the `ABANDONED` flag is set.
   */
  constructor(memory: SharedState, initialCount: number, leastMarked: number) {
    this.#memory = memory;
    this.#leastMarked = leastMarked;
    if (memory.isNew) this.#load().replace(initialCount, 0);
  }

  get free(): number {
    return this.#load().first & MAX_COUNT;
  }

  /** How many permits are free or held under guards. */
  get total(): number {
    for (;;) {
      const state = this.#loadSettled();
      const total = this.#totalAt(state);
      if (state.isCurrent) return total;
    }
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

  /** If `count` permits are free, takes them without recording a holder. */
  take(count: number): boolean {
    for (;;) {
      const state = this.#load();
      if ((state.first & MAX_COUNT) < count) return false;
      if (state.replace(state.first - count, state.second)) return true;
    }
  }

  /** Adds permits, unless the free and held permits together would exceed `maxCount`. */
  add(count: number, maxCount: number): boolean {
    for (;;) {
      const state = this.#loadSettled();
      const total = this.#totalAt(state) + count;
      if (total > maxCount ? state.isCurrent : state.replace(state.first + count, state.second)) {
        return total <= maxCount;
      }
    }
  }

  /**
   * If `count` permits are free, takes them and records the thread in `slot` as their holder. If
   * `clearsMark` is true, this also clears the `ABANDONED` flag, which says that a holder died.
   */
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

  /**
   * Gives back permits that the thread in `slot` holds. If `isAbandoned` is true, this also sets
   * the `ABANDONED` flag, which says that a holder died.
   */
  repay(slot: number, count: number, isAbandoned: boolean = false): void {
    for (;;) {
      const state = this.#loadSettled();
      const first = (state.first + count) | (isAbandoned ? ABANDONED : 0);
      if (this.#commit(state, first, slot, -count)) return;
    }
  }

  /**
   * Adds up the free and held permits. Whenever a thread's held permits change, `state.second`
   * changes too. So the sum is correct if `state` is still what memory holds afterwards.
   */
  #totalAt(state: Pair): number {
    let total = state.first & MAX_COUNT;
    for (let slot = this.#memory.slotsUsed; slot-- > 0;) total += this.#entryOf(slot);
    return total;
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

  /**
   * Loads the count of free permits and its stamp, which says which thread last changed its held
   * permits, and on which turn. If that thread has not yet advanced its turn counter to make the
   * change visible in its own record, this method advances the counter for it.
   */
  #loadSettled(): Pair {
    const { words } = this.#memory;
    const state = this.#load();
    const slot = state.second & ((1 << SLOT_BITS) - 1);
    const turn = Atomics.load(words, turnIndex(slot));
    // The stamp (`state.second`) holds only the low bits of a turn number, so an old stamp could
    // match a much later turn. To rule that out, check that memory still holds this stamp. Do not
    // compare the count too, because `take` changes the count without advancing any turn, and the
    // turn would then be left behind.
    if (stampOf(slot, turn + 1) === state.second && this.#load().second === state.second) {
      Atomics.compareExchange(words, turnIndex(slot), turn, turn + 1);
    }
    return state;
  }
}
