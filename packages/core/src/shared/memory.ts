// One primitive's SharedArrayBuffer, and the slot that this thread has in it. In order, it holds the
// primitive's own words, the count of slots ever used, each slot's owner, and a line per queue.

import { badArgument, checkCount, checkOptions } from '../checks.js';
import { InvalidStateError } from '../errors.js';
import type { PrimitiveOptions } from '../options.js';
import { Line, lineWords } from './line.js';
import { currentThread, randomId, type Thread } from './thread.js';

/** Raise it with any change to what a word means, in the core or in a primitive. */
const LAYOUT_VERSION = 1;
const MAX_THREADS = 1024;
const NOBODY = 0n;

/** The option by which `from` gives a constructor the memory to use. */
export const HANDLE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.handle');

/** What every shared primitive's constructor accepts. */
export interface SharedOptions extends Omit<PrimitiveOptions, 'order'> {
  /** The most threads that can have it open at once, up to 1,024. Default 64. */
  maxThreads?: number | undefined;
}

/** Stands for a shared primitive. Send it to other threads, and give it to `from` there. */
export interface SharedHandle<Kind extends string = string> {
  /** The primitive's class name. */
  readonly kind: Kind;
  /** @internal */
  readonly version: number;
  /** @internal */
  readonly id: string;
  /** @internal */
  readonly buffer: SharedArrayBuffer;
  /** @internal */
  readonly options: SharedOptions;
}

/** What a primitive needs of shared memory. */
export interface Layout {
  /** How many words it keeps for itself, from index 0. They start as zeros. */
  words(maxThreads: number): number;
  /** How many wait queues it will add. */
  readonly queues: number;
  /** Its own options, as plain data. `from` passes them to the constructor on other threads. */
  readonly options?: object;
}

/** A primitive's own part of its memory, as one thread sees it. */
export interface SharedState {
  /** The words that the layout asked for come first. */
  readonly words: Int32Array;
  /** The same memory, two words at a time. */
  readonly pairs: BigInt64Array;
  /** False if it came from a handle, so that its state is already set. */
  readonly isNew: boolean;
  /** How many slots there are. */
  readonly maxThreads: number;
  /** This thread's slot. Reading it once closed throws. */
  readonly slot: number;
  /** No slot from this one on has ever been used, so scans stop here. */
  readonly slotsUsed: number;
  /** Whether this thread has given its slot back. */
  readonly isClosed: boolean;
  /** Throws if it has. */
  checkOpen(): void;
}

/** Throws unless `handle` is of this kind and layout. */
export function checkHandle(kind: string, handle: SharedHandle): void {
  if (typeof handle?.kind !== 'string' || !handle.buffer) {
    throw badArgument('handle', handle, `the handle of a ${kind}`);
  }
  if (handle.kind !== kind) throw badArgument('handle.kind', handle.kind, kind);
  if (handle.version !== LAYOUT_VERSION) {
    const allowed = `${LAYOUT_VERSION}, so use one release of asyncex on all threads`;
    throw badArgument('handle.version', handle.version, allowed);
  }
  if (Object.prototype.toString.call(handle.buffer) !== '[object SharedArrayBuffer]') {
    throw badArgument('handle.buffer', handle.buffer, 'shared, as `postMessage` leaves it');
  }
}

const toCacheLines = (words: number): number => Math.ceil(words / 16) * 16;

/** An owner is a thread's id and nonce in one word, so taking a slot also records who has it. */
const ownerWord = (id: number, nonce: number): bigint => (BigInt(id) << 32n) | BigInt(nonce >>> 0);

export class SharedMemory implements SharedState {
  readonly handle: SharedHandle;
  readonly isNew: boolean;
  readonly maxThreads: number;
  readonly words: Int32Array;
  readonly pairs: BigInt64Array;
  readonly lines: Line[];
  readonly thread: Thread;
  readonly label: string;
  readonly #usedIndex: number;
  readonly #firstOwner: number;
  #slot: number;

  constructor(
    { kind, label }: { kind: string; label: string },
    options: (SharedOptions & { [HANDLE]?: SharedHandle }) | undefined,
    layout: Layout,
  ) {
    const { name, maxWaiters, maxThreads = 64, [HANDLE]: handle } = checkOptions(options);
    checkCount('maxThreads', maxThreads, 1, MAX_THREADS);
    if (typeof SharedArrayBuffer === 'undefined') {
      throw new InvalidStateError(
        `${label} needs SharedArrayBuffer. In a browser, serve the page with the headers "Cross-Origin-Opener-Policy: same-origin" and "Cross-Origin-Embedder-Policy: require-corp"`,
      );
    }
    this.#usedIndex = toCacheLines(layout.words(maxThreads));
    this.#firstOwner = this.#usedIndex / 2 + 1;
    const firstLine = this.#usedIndex + toCacheLines(2 + 2 * maxThreads);
    const lineLength = toCacheLines(lineWords(maxThreads));
    const byteLength = 4 * (firstLine + layout.queues * lineLength);
    if (handle && handle.buffer.byteLength !== byteLength) {
      throw badArgument('handle.buffer.byteLength', handle.buffer.byteLength, `${byteLength}`);
    }
    this.handle = Object.freeze({
      kind,
      version: LAYOUT_VERSION,
      id: handle?.id ?? `${randomId()}.${randomId()}.${randomId()}`,
      buffer: handle?.buffer ?? new SharedArrayBuffer(byteLength),
      options: { ...layout.options, name, maxWaiters, maxThreads },
    });
    this.isNew = !handle;
    this.maxThreads = maxThreads;
    this.label = label;
    this.words = new Int32Array(this.handle.buffer);
    this.pairs = new BigInt64Array(this.handle.buffer);
    this.lines = Array.from(
      { length: layout.queues },
      (_, index) => new Line(this.words, firstLine + index * lineLength, () => this.slotsUsed),
    );
    this.thread = currentThread();
    this.#slot = this.#takeSlot();
  }

  get slot(): number {
    this.checkOpen();
    return this.#slot;
  }

  get isClosed(): boolean {
    return this.#slot < 0;
  }

  get slotsUsed(): number {
    return Atomics.load(this.words, this.#usedIndex);
  }

  checkOpen(): void {
    if (this.#slot < 0) throw new InvalidStateError(`${this.label} is closed on this thread`);
  }

  /** The ids of the threads whose slots pass `test`. */
  threadsWhere(test: (slot: number) => boolean): number[] {
    const ids: number[] = [];
    for (let slot = 0, end = this.slotsUsed; slot < end; slot++) {
      const owner = this.#ownerOf(slot);
      if (owner !== NOBODY && test(slot)) ids.push(Number(owner >> 32n));
    }
    return ids;
  }

  close(): void {
    Atomics.store(this.pairs, this.#firstOwner + this.slot, NOBODY);
    this.#slot = -1;
  }

  /** Calls `restore` for each slot of a dead thread, then frees the slot. */
  reclaim(threadId: number, restore: (slot: number) => void): void {
    // The slot is adopted first. So only one thread restores it, never after it has a new owner, and
    // if this thread dies too, reclaiming this thread finishes the work. No live thread's nonce is -1.
    const adopter = ownerWord(this.thread.id, -1);
    for (let slot = 0; slot < this.maxThreads; slot++) {
      const owner = this.#ownerOf(slot);
      if (owner === NOBODY || Number(owner >> 32n) !== threadId) continue;
      const index = this.#firstOwner + slot;
      if (Atomics.compareExchange(this.pairs, index, owner, adopter) !== owner) continue;
      restore(slot);
      Atomics.store(this.pairs, index, NOBODY);
    }
  }

  #takeSlot(): number {
    const self = ownerWord(this.thread.id, this.thread.nonce);
    // This thread has one already if its earlier object for the primitive was garbage-collected.
    for (let slot = 0, end = this.slotsUsed; slot < end; slot++) {
      if (this.#ownerOf(slot) === self) return slot;
    }
    for (let slot = 0; slot < this.maxThreads; slot++) {
      if (Atomics.compareExchange(this.pairs, this.#firstOwner + slot, NOBODY, self) !== NOBODY) {
        continue;
      }
      for (let used; (used = this.slotsUsed) <= slot;) {
        Atomics.compareExchange(this.words, this.#usedIndex, used, slot + 1);
      }
      return slot;
    }
    throw new InvalidStateError(
      `${this.label} is already open on its maxThreads of ${this.maxThreads}. Raise maxThreads, call close() on threads that are done with it, or watch() workers that exit`,
    );
  }

  #ownerOf(slot: number): bigint {
    return Atomics.load(this.pairs, this.#firstOwner + slot);
  }
}
