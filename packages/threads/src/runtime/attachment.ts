// One thread's slot in one primitive's SharedArrayBuffer. In order, the buffer holds the primitive's
// own words, the count of slots ever used, each slot's owner, and a line per queue.
//
// An attachment can clear up after any thread, its own included, without the primitive's object. That
// object may have been collected by then, so nothing here may refer to it.

import { InvalidStateError } from '@asyncex/core';
import { badArgument, checkCount } from '@asyncex/core/internal';
import { asyncSeat, SharedWaitList, waitListWords } from '../memory/wait-list.js';
import { HANDLE, LAYOUT_VERSION, type SharedHandle, type SharedOptions } from './handle.js';

const MAX_THREADS = 1024;

/** An owner is a thread's id with its bits flipped. No thread has the id -1. */
const NOBODY = 0;

/** What a primitive needs of shared memory. */
export interface Layout {
  /** How many words it keeps for itself, from index 0. They start as zeros. */
  words(maxThreads: number): number;
  /** How many wait queues it will add. */
  readonly queues: number;
  /** Its own options, as plain data. `from` passes them to the constructor on other threads. */
  readonly options?: object;
}

/** The sizes that a layout came to, as plain data from which another thread can find the slots. */
export interface Extent {
  readonly words: number;
  readonly queues: number;
}

/** A primitive's own part of its memory, as one thread sees it. */
export interface SharedState {
  /** The words that the layout asked for come first. */
  readonly words: Int32Array;
  /** The same memory, two words at a time. */
  readonly pairs: BigInt64Array;
  /** The line of each wait queue, in the order in which they are added. */
  readonly lines: readonly SharedWaitList[];
  /** True only for the object that makes the primitive, and so must set its state. */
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

/** A primitive's algorithm on its own words, as far as a thread's end concerns it. */
export interface Mechanism {
  /** Whether the thread in `slot` holds a guard. */
  isHeldBy?(slot: number): boolean;
  /** Frees what the dead thread in `slot` held. It may be cut short and run again, by another thread. */
  restore(slot: number): void;
}

const toCacheLines = (words: number): number => Math.ceil(words / 16) * 16;

export class Attachment implements SharedState {
  readonly handle: SharedHandle;
  isNew: boolean;
  readonly maxThreads: number;
  readonly words: Int32Array;
  readonly lines: SharedWaitList[] = [];
  /** None for a primitive in which a thread's end leaves nothing to mend. */
  mechanism: Mechanism | undefined;
  /** How many composites have it open as their part. `Infinity` once the program has it itself. */
  openerCount: number;
  readonly #label: string;
  readonly #self: number;
  readonly #usedIndex: number;
  #pairs: BigInt64Array | undefined;
  /** Below zero before `open` and after `close`. An attachment can reclaim others even then. */
  #slot = -1;

  constructor(
    { kind, label }: { kind: string; label: string },
    checked: SharedOptions & { [HANDLE]?: SharedHandle },
    layout: Layout,
    thread: { readonly id: number; newId(): string },
  ) {
    const { name, maxWaiters, timeout, maxThreads = 64, [HANDLE]: handle } = checked;
    checkCount('maxThreads', maxThreads, 1, MAX_THREADS);
    this.#usedIndex = toCacheLines(layout.words(maxThreads));
    const firstLine = this.#usedIndex + toCacheLines(1 + maxThreads);
    const lineLength = toCacheLines(waitListWords(maxThreads));
    const byteLength = 4 * (firstLine + layout.queues * lineLength);
    if (handle && handle.buffer.byteLength !== byteLength) {
      throw badArgument('handle.buffer.byteLength', handle.buffer.byteLength, `${byteLength}`);
    }
    this.handle = {
      kind,
      version: LAYOUT_VERSION,
      id: handle?.id ?? thread.newId(),
      buffer: handle?.buffer ?? new SharedArrayBuffer(byteLength),
      options: { name, maxWaiters, timeout, maxThreads, ...layout.options },
    };
    this.isNew = !handle;
    this.maxThreads = maxThreads;
    this.words = new Int32Array(this.handle.buffer);
    for (let index = 0; index < layout.queues; index++) {
      this.lines.push(new SharedWaitList(this, firstLine + index * lineLength));
    }
    this.openerCount = handle ? 0 : Infinity;
    this.#label = label;
    this.#self = ~thread.id;
  }

  get extent(): Extent {
    return { words: this.#usedIndex, queues: this.lines.length };
  }

  get pairs(): BigInt64Array {
    return (this.#pairs ??= new BigInt64Array(this.handle.buffer));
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
    if (this.#slot < 0) throw new InvalidStateError(`${this.#label} is closed on this thread`);
  }

  /** Whether the thread in `slot` holds a guard. */
  isHeldBy(slot: number): boolean {
    return this.mechanism?.isHeldBy?.(slot) ?? false;
  }

  /** The ids of the threads whose slots pass `test`. */
  threadsWhere(test: (slot: number) => boolean): number[] {
    const ids: number[] = [];
    for (let slot = 0, end = this.slotsUsed; slot < end; slot++) {
      const owner = Atomics.load(this.words, this.#ownerIndex(slot));
      if (owner !== NOBODY && test(slot)) ids.push(~owner);
    }
    return ids;
  }

  /** Whether the thread with this id has a slot. */
  isOpenOn(threadId: number): boolean {
    for (let slot = 0, end = this.slotsUsed; slot < end; slot++) {
      if (Atomics.load(this.words, this.#ownerIndex(slot)) === ~threadId) return true;
    }
    return false;
  }

  /** Takes a slot, or throws if there is none. */
  open(): void {
    this.#slot = this.#takeSlot();
  }

  /** Gives the slot back. This thread must neither hold nor wait. */
  close(): void {
    Atomics.store(this.words, this.#ownerIndex(this.slot), NOBODY);
    this.#slot = -1;
  }

  /** Drops the waits and frees the holds of this thread, which is about to end. */
  abandon(): void {
    this.#clear(this.slot);
  }

  /** Drops the waits, frees the holds and gives back the slot of a dead thread. */
  reclaim(threadId: number): void {
    const dead = ~threadId;
    if (dead === NOBODY) return;
    for (let slot = 0; slot < this.maxThreads; slot++) {
      const index = this.#ownerIndex(slot);
      if (Atomics.load(this.words, index) !== dead) continue;
      // The slot is adopted first. So only one thread clears it, never after it has a new owner, and
      // if this thread dies too, reclaiming this thread finishes the work.
      if (Atomics.compareExchange(this.words, index, dead, this.#self) !== dead) continue;
      this.#clear(slot);
      Atomics.store(this.words, index, NOBODY);
    }
  }

  #clear(slot: number): void {
    for (const line of this.lines) {
      line.leave(asyncSeat(slot));
      line.leave(asyncSeat(slot) + 1);
    }
    this.mechanism?.restore(slot);
    // It may have died between a change and its wake-up, or with a wake-up that it never used.
    for (const line of this.lines) line.rouse();
  }

  #takeSlot(): number {
    for (let slot = 0; slot < this.maxThreads; slot++) {
      const index = this.#ownerIndex(slot);
      if (Atomics.compareExchange(this.words, index, NOBODY, this.#self) !== NOBODY) continue;
      for (let used; (used = this.slotsUsed) <= slot;) {
        Atomics.compareExchange(this.words, this.#usedIndex, used, slot + 1);
      }
      return slot;
    }
    throw new InvalidStateError(
      `${this.#label} is already open on its maxThreads of ${this.maxThreads}. Raise maxThreads, call close() on threads that are done with it, or call watchWorkers() before starting workers that get terminated`,
    );
  }

  #ownerIndex(slot: number): number {
    return this.#usedIndex + 1 + slot;
  }
}

/**
 * Whether a thread that was started after `threadId` has a slot, as any worker of that thread was.
 * It is not a method, because `attachment` may come from an earlier release.
 */
export function isOpenOnYoungerThread(attachment: Attachment, threadId: number): boolean {
  return attachment.threadsWhere(() => true).some((id) => id > threadId);
}
