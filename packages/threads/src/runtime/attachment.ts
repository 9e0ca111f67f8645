// An attachment is one thread's connection to one primitive's `SharedArrayBuffer`. A thread that
// opens a primitive takes one of its `maxThreads` slots, and the attachment remembers which.
//
// The buffer holds, in order: the primitive's own words, the number of slots ever used, the owner
// of each slot, and a wait list for each of the primitive's queues.
//
// An attachment can clean up after any thread, including its own, without the primitive's public
// object (such as a `SharedLock`). That object may have been garbage-collected before the clean-up,
// so nothing in this file may refer to it.

import { InvalidStateError } from '@asyncex/core';
import { badArgument, checkCount } from '@asyncex/core/internal';
import { asyncSeat, SharedWaitList, waitListWords } from '../memory/wait-list.js';
import { BUILD_ID } from './build-id.js';
import { HANDLE, type SharedHandle, type SharedOptions } from './handle.js';

const MAX_THREADS = 1024;

/**
 * Each thread that opens a primitive takes a slot, and one word records the slot's owner. This
 * value means that the slot is free. A used slot holds its thread's id with the bits flipped, which
 * is never 0 because no thread has the id -1.
 */
const NOBODY = 0;

/** Describes the shared memory that a primitive needs. */
export interface Layout {
  /**
   * How many words the primitive uses for its own state. They start at index 0, and are all zero at
   * first.
   */
  words(maxThreads: number): number;
  /** How many wait queues the primitive has. */
  readonly queues: number;
  /**
   * The primitive's own options, as plain data. On other threads, `from` passes them to the
   * constructor.
   */
  readonly options?: object;
}

/**
 * The sizes of the parts of a primitive's buffer, as plain data. With them, another thread can find
 * the buffer's list of threads and its wait lists without knowing the primitive's class.
 */
export interface Extent {
  readonly words: number;
  readonly queues: number;
}

/** What a primitive's algorithm can see of its shared memory, on one thread. */
export interface SharedState {
  /** The whole buffer. The primitive's own words come first. */
  readonly words: Int32Array;
  /** The same memory, viewed as 64-bit values. */
  readonly pairs: BigInt64Array;
  /**
   * The list of waiting threads for each of the primitive's wait queues, in the order that the
   * queues are added.
   */
  readonly lines: readonly SharedWaitList[];
  /**
   * True only when the primitive is first created, which is when its initial state must be written.
   */
  readonly isNew: boolean;
  /** How many threads can have the primitive open at once. Each takes one numbered slot. */
  readonly maxThreads: number;
  /** This thread's slot number. Reading it throws if the primitive is closed on this thread. */
  readonly slot: number;
  /** How many slots have ever been used. A scan of the slots can stop here. */
  readonly slotsUsed: number;
  /** Whether this thread has closed the primitive, and so given its slot back. */
  readonly isClosed: boolean;
  /** Throws if the primitive is closed on this thread. */
  checkOpen(): void;
}

/** The part of a primitive's algorithm that is needed to clean up after a dead thread. */
export interface Mechanism {
  /** Whether the thread in `slot` holds a guard. */
  isHeldBy?(slot: number): boolean;
  /**
   * Frees what the dead thread in `slot` held. It must be safe to run again, because the thread
   * that runs it may die too.
   */
  restore(slot: number): void;
}

const toCacheLines = (words: number): number => Math.ceil(words / 16) * 16;

export class Attachment implements SharedState {
  readonly handle: SharedHandle;
  isNew: boolean;
  readonly maxThreads: number;
  readonly words: Int32Array;
  readonly lines: SharedWaitList[] = [];
  /**
   * Frees what a dead thread held. It is undefined if a dead thread leaves nothing to repair in
   * this kind of primitive.
   */
  mechanism: Mechanism | undefined;
  /**
   * For a lock, how many condition variables have opened it on this thread for their own use. The
   * count becomes `Infinity` once the user's code opens the primitive directly, so that only the
   * user can close it.
   */
  openerCount: number;
  readonly #label: string;
  readonly #self: number;
  readonly #usedIndex: number;
  #pairs: BigInt64Array | undefined;
  /**
   * Which of the `maxThreads` slots this thread occupies, or -1 before `open` and after `close`.
   * The attachment can clean up after other threads even without a slot.
   */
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
      buildId: BUILD_ID,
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

  /** The ids of the threads that have the primitive open and whose slot numbers pass `test`. */
  threadsWhere(test: (slot: number) => boolean): number[] {
    const ids: number[] = [];
    for (let slot = 0, end = this.slotsUsed; slot < end; slot++) {
      const owner = Atomics.load(this.words, this.#ownerIndex(slot));
      if (owner !== NOBODY && test(slot)) ids.push(~owner);
    }
    return ids;
  }

  /** Whether the thread with this id has the primitive open. */
  isOpenOn(threadId: number): boolean {
    for (let slot = 0, end = this.slotsUsed; slot < end; slot++) {
      if (Atomics.load(this.words, this.#ownerIndex(slot)) === ~threadId) return true;
    }
    return false;
  }

  /**
   * Whether the primitive is open on any thread that started after `threadId`. That includes every
   * worker of that thread.
   */
  isOpenOnYoungerThread(threadId: number): boolean {
    return this.threadsWhere(() => true).some((id) => id > threadId);
  }

  /** Takes one of the `maxThreads` slots for this thread, or throws if none is free. */
  open(): void {
    this.#slot = this.#takeSlot();
  }

  /**
   * Gives this thread's slot back. The thread must not be holding the primitive or waiting on it.
   */
  close(): void {
    Atomics.store(this.words, this.#ownerIndex(this.slot), NOBODY);
    this.#slot = -1;
  }

  /** Removes this thread's waits and frees what it holds, because the thread is about to end. */
  abandon(): void {
    this.#clear(this.slot);
  }

  /** Removes a dead thread's waits, frees what it held, and frees its slot for another thread. */
  reclaim(threadId: number): void {
    const dead = ~threadId;
    if (dead === NOBODY) return;
    for (let slot = 0; slot < this.maxThreads; slot++) {
      const index = this.#ownerIndex(slot);
      if (Atomics.load(this.words, index) !== dead) continue;
      // Make this thread the owner of the dead thread's slot before clearing it. That way only one
      // thread clears the slot, and never after a new thread has taken it. If this thread dies too,
      // whichever thread cleans up after it finishes the job.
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
    // Wake every waiter. The dead thread may have changed the state without waking a waiter, or
    // been woken without passing the wake-up on.
    for (const line of this.lines) line.forceWakeAll();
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
      `${this.#label} is already open on its maxThreads of ${this.maxThreads}. Raise maxThreads, call close() on threads that are done with it, or reclaim the threads that were terminated unwatched`,
    );
  }

  #ownerIndex(slot: number): number {
    return this.#usedIndex + 1 + slot;
  }
}
