// A thread's watcher uses this file to remember the primitives that its workers have open, but that
// the thread does not have open itself. It keeps only what it needs to clean up after a dead
// worker, and does not count towards the `maxThreads` of these primitives.

import { now } from '@asyncex/core/shared';
import { AutoResetState } from '../memory/auto-reset-state.js';
import { Ledger, WRITER_PERMITS } from '../memory/ledger.js';
import { LockWord } from '../memory/lock-word.js';
import { Notifications } from '../memory/notifications.js';
import { QueueMemory } from '../memory/queue-memory.js';
import type { RingShape } from '../memory/ring.js';
import { Attachment, type Mechanism, type SharedState } from './attachment.js';
import { HANDLE } from './handle.js';
import { REPORT_LIFE, type OpenReport } from './reporter.js';
import type { Reclaimer, Thread } from './thread.js';

/**
 * One call to `forgetUnused` checks this many primitives, plus two more for each primitive that was
 * added recently.
 */
const LOOKS_PER_CALL = 1000;

/**
 * For each kind of primitive, a function that creates the `Mechanism` which cleans up after a dead
 * thread.
 */
const MECHANISMS: Record<string, (memory: SharedState, options: object) => Mechanism | undefined> =
  {
    SharedAutoResetEvent: (memory) => new AutoResetState(memory),
    SharedConditionVariable: (memory) => new Notifications(memory),
    SharedCountdownEvent: () => undefined,
    SharedLock: (memory) => new LockWord(memory),
    SharedManualResetEvent: () => undefined,
    // A monitor has one buffer for its lock and another for its condition variable. The handles of
    // both buffers have the kind 'SharedMonitor', but only the condition variable's handle has a
    // `lock` option.
    SharedMonitor: (memory, options) =>
      'lock' in options ? new Notifications(memory) : new LockWord(memory),
    SharedProducerConsumerQueue: (memory, options) => new QueueMemory(memory, options as RingShape),
    SharedReaderWriterLock: (memory) => new Ledger(memory, 0, WRITER_PERMITS),
    SharedSemaphore: (memory) => new Ledger(memory, 0, 1),
  };

interface KeptPrimitive {
  readonly attachment: Attachment;
  /** When the primitive was added here, or when a worker last reported opening it. */
  neededAt: number;
}

export class KeptPrimitives implements Reclaimer {
  readonly #thread: Thread;
  /** The primitives, by id. This thread can reach their memory, but does not have them open. */
  readonly #kept = new Map<string, KeptPrimitive>();
  #newcomerCount = 0;

  constructor(thread: Thread) {
    this.#thread = thread;
  }

  get size(): number {
    return this.#kept.size;
  }

  /** Remembers a primitive that a worker has said that it is opening. */
  addReported({ handle, extent }: OpenReport): void {
    const { kind, id, options } = handle;
    const known = this.#kept.get(id);
    if (known) return void (known.neededAt = now());
    const attachment = new Attachment(
      { kind, label: kind },
      { ...options, [HANDLE]: handle },
      { words: () => extent.words, queues: extent.queues },
      this.#thread,
    );
    attachment.mechanism = MECHANISMS[kind]!(withoutSlot(attachment), options);
    this.#add(attachment);
  }

  /** Keeps a primitive that this thread has just closed, if a worker still has it open. */
  addClosed(attachment: Attachment): void {
    if (attachment.isOpenOnYoungerThread(this.#thread.id)) this.#add(attachment);
  }

  reclaim(threadId: number): void {
    for (const { attachment } of this.#kept.values()) attachment.reclaim(threadId);
  }

  /**
   * Forgets the primitives that no worker has open. A worker that opens one of them later will tell
   * this thread about the primitive again.
   */
  forgetUnused(): void {
    let looksLeft = Math.min(this.size, LOOKS_PER_CALL + 2 * this.#newcomerCount);
    this.#newcomerCount = 0;
    const staleBefore = now() - REPORT_LIFE;
    for (const [id, kept] of this.#kept) {
      if (looksLeft-- === 0) return;
      this.#kept.delete(id);
      const isNew = kept.neededAt >= staleBefore;
      if (isNew) this.#newcomerCount++;
      const isNeeded = isNew || kept.attachment.isOpenOnYoungerThread(this.#thread.id);
      // Put a primitive that is still needed at the back, so that the next call checks other ones.
      if (isNeeded) this.#kept.set(id, kept);
    }
  }

  clear(): void {
    this.#kept.clear();
  }

  #add(attachment: Attachment): void {
    this.#kept.set(attachment.handle.id, { attachment, neededAt: now() });
    this.#newcomerCount++;
  }
}

/**
 * A view of `attachment` whose `slot` (this thread's index in the primitive) is -1. The
 * constructors in `MECHANISMS` read `slot`, and the real getter would throw because this thread
 * does not have the primitive open. Cleaning up after a dead thread does not use the value.
 */
function withoutSlot(attachment: Attachment): SharedState {
  const { words, pairs, lines, maxThreads } = attachment;
  return {
    words,
    pairs,
    lines,
    maxThreads,
    isNew: false,
    isClosed: true,
    slot: -1,
    get slotsUsed(): number {
      return attachment.slotsUsed;
    },
    checkOpen: () => attachment.checkOpen(),
  };
}
