// A bounded queue of byte strings for many producers and consumers. Each operation takes effect in
// one compare-exchange on a cell, and no thread ever owns a cell, so one that stops blocks nobody.
//
// A cell names a buffer, and each thread has one more buffer as its spare. A producer fills its
// spare, swaps it into the tail cell and keeps the buffer that was there. A consumer copies the head
// cell's buffer, then marks the cell empty; if that fails the copy may be torn, and is thrown away.
// The head and tail words may lag, and whoever finds that moves them on.
//
// A producer can die at its swap, and the slot's next owner must learn which buffer is the spare.
// The swap happened if the offered buffer is in a cell, or has lost its mark: a later producer wipes
// that before it swaps the buffer out again.

import type { SharedState } from '../runtime/attachment.js';

// On cache lines of their own.
const TAIL = 0;
const HEAD = 16;

// A slot's record: its spare, or the cell word that it is offering; and the buffer it would get.
const OFFER = 0;
const OFFER_GETS = 1;
const RECORD_WORDS = 4;
const FIRST_RECORD = 32;

// A buffer: the cell word that it was offered as, the item's length, then the item.
const MARK = 0;
const LENGTH = 1;
const DATA = 2;

/** The size of a ring. */
export interface RingShape {
  readonly maxCount: number;
  readonly maxItemBytes: number;
}

/** Why there was no room or no item: for now, or for good. */
export type Refusal = 'later' | 'never';

const bufferWords = ({ maxItemBytes }: RingShape): number => DATA + Math.ceil(maxItemBytes / 4);

/** How many words a ring takes. */
export function ringWords(shape: RingShape, maxThreads: number): number {
  const buffers = (shape.maxCount + maxThreads) * bufferWords(shape);
  return FIRST_RECORD + maxThreads * RECORD_WORDS + shape.maxCount + buffers;
}

export class Ring {
  readonly #words: Int32Array;
  readonly #bytes: Uint8Array;
  readonly #maxCount: number;
  readonly #record: number;
  readonly #firstCell: number;
  readonly #firstBuffer: number;
  readonly #bufferWords: number;
  // From the top, a cell word is: lap, sealed, full, buffer. A position is: lap, two zeros, cell.
  readonly #indexMask: number;
  readonly #full: number;
  readonly #sealed: number;
  readonly #lap: number;
  #spare: number;
  /** The cell word that `#find` saw last. */
  #cell = 0;

  constructor({ words, maxThreads, slot, isNew }: SharedState, shape: RingShape) {
    const { maxCount } = shape;
    this.#words = words;
    this.#bytes = new Uint8Array(words.buffer);
    this.#maxCount = maxCount;
    this.#record = FIRST_RECORD + slot * RECORD_WORDS;
    this.#firstCell = FIRST_RECORD + maxThreads * RECORD_WORDS;
    this.#firstBuffer = this.#firstCell + maxCount;
    this.#bufferWords = bufferWords(shape);
    this.#full = 1 << (32 - Math.clz32(maxCount + maxThreads - 1));
    this.#indexMask = this.#full - 1;
    this.#sealed = this.#full << 1;
    this.#lap = this.#full << 2;
    if (isNew) {
      for (let cell = 0; cell < maxCount; cell++)
        Atomics.store(words, this.#firstCell + cell, cell);
      for (let each = 0; each < maxThreads; each++) {
        Atomics.store(words, FIRST_RECORD + each * RECORD_WORDS + OFFER, maxCount + each);
      }
    }
    this.#spare = this.#findSpare();
    Atomics.store(words, this.#record + OFFER, this.#spare);
  }

  get count(): number {
    for (;;) {
      const head = this.#find(HEAD);
      const tail = this.#find(TAIL);
      if (this.#find(HEAD) !== head) continue;
      const laps = this.#lapsBetween(head, tail) / this.#lap;
      return laps * this.#maxCount + (tail & this.#indexMask) - (head & this.#indexMask);
    }
  }

  get isSealed(): boolean {
    this.#find(TAIL);
    return (this.#cell & this.#sealed) !== 0;
  }

  /** What `put` would answer. */
  peekRoom(): true | Refusal {
    this.#find(TAIL);
    return this.#cell & this.#sealed ? 'never' : this.#cell & this.#full ? 'later' : true;
  }

  /** True if `take` would find an item, or else what it would answer. */
  peekItem(): true | Refusal {
    this.#find(HEAD);
    return this.#cell & this.#full ? true : this.#cell & this.#sealed ? 'never' : 'later';
  }

  /** Adds a copy of `item`, which must fit a buffer. */
  put(item: Uint8Array): true | Refusal {
    const words = this.#words;
    const spare = this.#bufferAt(this.#spare);
    for (let isFilled = false; ; isFilled = true) {
      const tail = this.#find(TAIL);
      const cell = this.#cell;
      if (cell & this.#sealed) return 'never';
      if (cell & this.#full) return 'later';
      if (!isFilled) {
        this.#bytes.set(item, 4 * (spare + DATA));
        Atomics.store(words, spare + LENGTH, item.length);
      }
      const gets = cell & this.#indexMask;
      const offer = (cell - gets) | this.#full | this.#spare;
      Atomics.compareExchange(
        words,
        this.#bufferAt(gets) + MARK,
        (cell - this.#lap) | this.#full,
        0,
      );
      Atomics.store(words, spare + MARK, offer);
      Atomics.store(words, this.#record + OFFER_GETS, gets);
      Atomics.store(words, this.#record + OFFER, offer);
      const isSwapped = this.#replaceCell(tail, cell, offer);
      if (isSwapped) this.#spare = gets;
      Atomics.store(words, this.#record + OFFER, this.#spare);
      if (isSwapped) return this.#advance(TAIL, tail);
    }
  }

  /** Removes the oldest item. */
  take(): Uint8Array | Refusal {
    for (;;) {
      const head = this.#find(HEAD);
      const cell = this.#cell;
      if (!(cell & this.#full)) return cell & this.#sealed ? 'never' : 'later';
      const buffer = this.#bufferAt(cell & this.#indexMask);
      const start = 4 * (buffer + DATA);
      const item = this.#bytes.slice(start, start + Atomics.load(this.#words, buffer + LENGTH));
      if (!this.#replaceCell(head, cell, cell - this.#full + this.#lap)) continue;
      this.#advance(HEAD, head);
      return item;
    }
  }

  /** Refuses every later item, by marking the cell that the next one would need. */
  seal(): void {
    for (;;) {
      const tail = this.#find(TAIL);
      if (this.#replaceCell(tail, this.#cell, this.#cell | this.#sealed)) return;
    }
  }

  /** The true position of the head or the tail. It leaves that cell's word in `#cell`. */
  #find(end: typeof HEAD | typeof TAIL): number {
    for (;;) {
      const position = Atomics.load(this.#words, end);
      const cell = Atomics.load(this.#words, this.#firstCell + (position & this.#indexMask));
      const ahead = this.#lapsBetween(position, cell);
      const isFull = (cell & this.#full) !== 0;
      // The tail is at a cell that awaits this lap's item, empty or still full from the lap before.
      if (end === HEAD ? ahead === 0 : ahead === (isFull ? -this.#lap : 0)) {
        this.#cell = cell;
        return position;
      }
      this.#advance(end, position);
    }
  }

  #advance(end: number, from: number): true {
    const index = from & this.#indexMask;
    const to = index + 1 < this.#maxCount ? from + 1 : from - index + this.#lap;
    Atomics.compareExchange(this.#words, end, from, to);
    return true;
  }

  #findSpare(): number {
    const words = this.#words;
    const offer = Atomics.load(words, this.#record + OFFER);
    const offered = offer & this.#indexMask;
    if (!(offer & this.#full)) return offered;
    let isSwapped = false;
    // Cells first: the mark is wiped before the buffer leaves its cell, so one of the two shows it.
    for (let cell = 0; cell < this.#maxCount && !isSwapped; cell++) {
      isSwapped = (Atomics.load(words, this.#firstCell + cell) & this.#indexMask) === offered;
    }
    isSwapped ||= Atomics.load(words, this.#bufferAt(offered) + MARK) !== offer;
    return isSwapped ? Atomics.load(words, this.#record + OFFER_GETS) : offered;
  }

  #replaceCell(position: number, seen: number, word: number): boolean {
    const index = this.#firstCell + (position & this.#indexMask);
    return Atomics.compareExchange(this.#words, index, seen, word) === seen;
  }

  /** In units of `#lap`, and right when laps wrap around. */
  #lapsBetween(from: number, to: number): number {
    return ((to & -this.#lap) - (from & -this.#lap)) | 0;
  }

  #bufferAt(buffer: number): number {
    return this.#firstBuffer + buffer * this.#bufferWords;
  }
}
