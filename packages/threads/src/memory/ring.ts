// A bounded, lock-free queue of byte strings, for many producers and many consumers. It is a ring
// of cells. Each operation takes effect in one compare-exchange on a cell, and no thread ever owns
// a cell. So a thread that freezes or dies cannot block the others.
//
// A cell holds the number of a buffer, and each thread has one extra buffer, called its spare.
// - A producer writes its item into its spare, swaps the spare into the tail cell, and keeps the
//   cell's old buffer as its new spare.
// - A consumer copies the head cell's buffer, and then marks the cell as empty. If marking fails,
//   another consumer took the item and the copy may be corrupt, so the copy is thrown away.
// - The stored head and tail positions can be out of date. Any thread that notices advances them.
//
// Each cell of the ring also records its lap: how many times the ring has wrapped around. The lap
// distinguishes a new item from an older one in the same cell. When the queue is completed, the
// cell that the next item would use is marked as sealed.
//
// A producer can die just before or just after swapping its spare buffer into a cell. The next
// thread to take over its slot (its per-thread record) must then work out which buffer is the
// spare. So before swapping, a producer writes down the value that it is about to store in the
// cell, called its offer. It writes the offer both in its record and as a mark on the buffer. The
// swap happened if the buffer is now in a cell, or if the buffer's mark is gone. (A later producer
// clears the mark before it swaps that buffer out again.)

import type { SharedState } from '../runtime/attachment.js';

// The tail and the head are on separate cache lines, so that producers and consumers do not slow
// each other down.
const TAIL = 0;
const HEAD = 16;

// The words of one thread's record. `OFFER` holds the number of the thread's spare buffer or, while
// the thread swaps that buffer into a cell, the value that it is trying to store in the cell.
// `OFFER_GETS` holds the number of the buffer that the thread would get in exchange.
const OFFER = 0;
const OFFER_GETS = 1;
const RECORD_WORDS = 4;
const FIRST_RECORD = 32;

// The layout of a buffer: a mark (the value that its producer tried to store in a cell of the
// ring), the item's length, and the item.
const MARK = 0;
const LENGTH = 1;
const DATA = 2;

/** The size of a ring. */
export interface RingShape {
  readonly maxCount: number;
  readonly maxItemBytes: number;
}

/**
 * Why an operation failed. 'later' means that the queue is full or empty for now. 'never' means
 * that the queue has been completed and, for a read, that no items are left.
 */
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
  // From its highest bits to its lowest, each cell of the ring holds: the lap (how many times the
  // ring has wrapped around), a sealed bit (the queue ends here), a full bit and a buffer number. A
  // head or tail position holds: the lap, two zero bits and a cell number.
  readonly #indexMask: number;
  readonly #full: number;
  readonly #sealed: number;
  readonly #lap: number;
  #spare: number;
  /** The value of the ring cell at the position that `#find` last returned. */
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

  /** Returns what `put` would return, without adding anything. */
  peekRoom(): true | Refusal {
    this.#find(TAIL);
    return this.#cell & this.#sealed ? 'never' : this.#cell & this.#full ? 'later' : true;
  }

  /**
   * Returns true if `take` would find an item. Otherwise returns 'later' or 'never', as `take`
   * would.
   */
  peekItem(): true | Refusal {
    this.#find(HEAD);
    return this.#cell & this.#full ? true : this.#cell & this.#sealed ? 'never' : 'later';
  }

  /** Adds a copy of `item`, which must be no longer than `maxItemBytes`. */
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

  /**
   * Refuses all further items, by setting the sealed bit of the cell that the next item would use.
   */
  seal(): void {
    for (;;) {
      const tail = this.#find(TAIL);
      if (this.#replaceCell(tail, this.#cell, this.#cell | this.#sealed)) return;
    }
  }

  /**
   * Returns the current position of the head or the tail, advancing the stored position if it is
   * out of date. It also copies the value of the ring cell at that position into `#cell`.
   */
  #find(end: typeof HEAD | typeof TAIL): number {
    for (;;) {
      const position = Atomics.load(this.#words, end);
      const cell = Atomics.load(this.#words, this.#firstCell + (position & this.#indexMask));
      const ahead = this.#lapsBetween(position, cell);
      const isFull = (cell & this.#full) !== 0;
      // The tail belongs at the first cell that has not received an item on this lap (this trip
      // around the ring). That cell is either empty, or still full from the previous lap.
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
    // A thread died while swapping the buffer `offered` into the ring. The swap happened if a cell
    // holds that buffer, or if the buffer's `MARK` word has changed. Check the cells first: the
    // mark is cleared before the buffer leaves its cell, so in this order at least one check sees
    // the swap.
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

  /**
   * How many laps (trips around the ring) `to` is ahead of `from`, multiplied by `#lap`. The result
   * is correct even when the lap number overflows.
   */
  #lapsBetween(from: number, to: number): number {
    return ((to & -this.#lap) - (from & -this.#lap)) | 0;
  }

  #bufferAt(buffer: number): number {
    return this.#firstBuffer + buffer * this.#bufferWords;
  }
}
