// How a queue was completed.
//
// Each slot has a record for an error. A thread fills its own, and then one compare-exchange both decides
// the outcome and names that record. So whoever sees that the queue failed finds the whole error.

import { ERROR_PARTS, errorOf, recordOf, type ErrorRecord } from '@asyncex/core/internal';
import type { SharedState } from '../runtime/attachment.js';

// The outcome. Above zero, it is one more than the slot whose record has the error.
const OPEN = 0;
const ENDED = -1;

/** Each of the `ERROR_PARTS` is a header, then two characters to a word. */
function recordWords(): number {
  return Object.values(ERROR_PARTS).reduce((sum, length) => sum + 1 + Math.ceil(length / 2), 0);
}

// A header is the part's length times four, plus its type.
const ABSENT = 0;
const STRING = 1;
const NUMBER = 2;

/** How many words it takes. */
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

  /** An error like the one that was passed to `decide`, if one was. */
  readError(): Error | undefined {
    const outcome = Atomics.load(this.#memory.words, this.#base);
    return outcome > OPEN ? errorOf(this.#read(outcome - 1)) : undefined;
  }

  /** Only the first call, on any thread, counts. Returns whether this was it. */
  decide(error: unknown): boolean {
    // First, because a getter of the error may throw, or complete the queue.
    const record = error === undefined ? undefined : recordOf(error);
    const { words, slot } = this.#memory;
    // The record of this slot may be the one that counts.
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
