// Records in shared memory whether a queue has been completed, and with what error.
//
// Each thread that has the queue open has a numbered slot with space for one error. A thread writes
// its error there first. Then a single compare-exchange both completes the queue and says which
// slot holds the error. So a thread that sees that the queue has failed never reads a half-written
// error.

import { ERROR_PARTS, errorOf, recordOf, type ErrorRecord } from '@asyncex/core/internal';
import type { SharedState } from '../runtime/attachment.js';

// The values of the word that says how the queue ended. A value above zero means that the queue
// failed, and is one more than the number of the slot that holds the error.
const OPEN = 0;
const ENDED = -1;

/**
 * How many words one stored error takes. Each part of the error, such as its name or message, takes
 * one header word, and one more word for every two characters.
 */
function recordWords(): number {
  return Object.values(ERROR_PARTS).reduce((sum, length) => sum + 1 + Math.ceil(length / 2), 0);
}

// The types of a part of an error. The part's header word is its length times four, plus its type.
const ABSENT = 0;
const STRING = 1;
const NUMBER = 2;

/** How many words of shared memory a `Completion` takes. */
export function completionWords(maxThreads: number): number {
  return 1 + maxThreads * recordWords();
}

export class Completion {
  readonly #memory: SharedState;
  readonly #base: number;

  constructor(memory: SharedState, base: number) {
    this.#memory = memory;
    this.#base = base;
  }

  /** Whether some thread has begun to complete the queue. */
  get isDecided(): boolean {
    return Atomics.load(this.#memory.words, this.#base) !== OPEN;
  }

  /** Rebuilds the error that was passed to `decide`. Returns `undefined` if there was none. */
  readError(): Error | undefined {
    const outcome = Atomics.load(this.#memory.words, this.#base);
    return outcome > OPEN ? errorOf(this.#read(outcome - 1)) : undefined;
  }

  /**
   * Completes the queue, unless some thread already has. Returns whether this call completed it.
   */
  decide(error: unknown): boolean {
    // Read the error first, because one of its getters could throw, or could complete the queue.
    const record = error === undefined ? undefined : recordOf(error);
    const { words, slot } = this.#memory;
    // If the queue is already completed, its error may be stored in this thread's own space. Return
    // now, so that `#write` does not overwrite that error.
    if (this.isDecided) return false;
    if (record) this.#write(slot, record);
    const outcome = record ? slot + 1 : ENDED;
    return Atomics.compareExchange(words, this.#base, OPEN, outcome) === OPEN;
  }

  #write(slot: number, record: ErrorRecord): void {
    const { words } = this.#memory;
    let index = this.#startOf(slot);
    for (const part of Object.keys(ERROR_PARTS) as (keyof ErrorRecord)[]) {
      const value = record[part];
      const type = value === undefined ? ABSENT : typeof value === 'string' ? STRING : NUMBER;
      const text = String(value ?? '');
      Atomics.store(words, index++, 4 * text.length + type);
      for (let at = 0; at < text.length; at += 2) {
        Atomics.store(words, index++, text.charCodeAt(at) | (text.charCodeAt(at + 1) << 16));
      }
    }
  }

  #read(slot: number): ErrorRecord {
    const { words } = this.#memory;
    const record: ErrorRecord = {};
    let index = this.#startOf(slot);
    for (const part of Object.keys(ERROR_PARTS) as (keyof ErrorRecord)[]) {
      const header = Atomics.load(words, index++);
      const [length, type] = [header >> 2, header & 3];
      let text = '';
      while (text.length < length) {
        const word = Atomics.load(words, index++);
        text += String.fromCharCode(word, word >>> 16);
      }
      text = text.slice(0, length);
      if (type !== ABSENT) record[part] = type === NUMBER ? Number(text) : text;
    }
    return record;
  }

  #startOf(slot: number): number {
    return this.#base + 1 + slot * recordWords();
  }
}
