// The state that belongs to a whole thread: its id, its attachments (one connection to the shared
// memory of each primitive that it has open), the timer that serves its async waits, and its
// clean-up at exit.
//
// An attachment is closed in three cases: the program closes the primitive, the thread ends, or
// both the primitive and its handle are garbage-collected. In the last case, the attachment stays
// open for as long as it may be needed to free the locks of a thread that ends.

import { sharedByCopies } from '@asyncex/core/internal';
import { EventLoop } from '@asyncex/core/shared';
import type { Attachment } from './attachment.js';
import { onThreadEnd } from './exit.js';
import { Heartbeat } from './heartbeat.js';
import { threadKey } from './per-thread.js';
import { Boxes, type Box } from './weak-box.js';

/** An object that can clean up after a dead thread, by freeing its locks and removing its waits. */
export interface Reclaimer {
  reclaim(threadId: number): void;
}

/** The parts of the `Watcher` that a thread uses. */
interface ThreadWatcher {
  readonly hasWorkers: boolean;
  /** Called each time that this thread has closed a primitive. */
  onDetach(attachment: Attachment): void;
}

interface Entry {
  readonly attachment: Attachment;
  /**
   * Leads to the object that the program uses, such as a `SharedLock`, without keeping it alive.
   */
  box: WeakRef<Box<Reclaimer>> | undefined;
  /** How many objects must still be garbage-collected before `attachment` can be closed. */
  keeperCount: number;
}

/** A random whole number from 1 to 2^31-1. Two threads are very unlikely to get the same one. */
function randomId(): number {
  return crypto.getRandomValues(new Uint32Array(1))[0]! >>> 1 || 1;
}

function nodeThreadId(): number | undefined {
  const id = globalThis.process?.getBuiltinModule?.('node:worker_threads')?.threadId;
  // A runtime that imitates Node may give every web worker the thread id 0, which we cannot use.
  return id === 0 && 'WorkerGlobalScope' in globalThis ? undefined : id;
}

function mayBlock(): boolean {
  try {
    return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 1, 0) === 'not-equal';
  } catch {
    return false;
  }
}

export class Thread implements Reclaimer {
  /** Node's `threadId`. On a runtime that has none, a random number below -1. */
  readonly id: number = nodeThreadId() ?? -1 - randomId();
  readonly loop: EventLoop = new EventLoop();
  readonly heartbeat: Heartbeat = new Heartbeat(this.loop);
  /** Cleans up after this thread's workers, on the runtimes where that is possible. */
  watcher: ThreadWatcher | undefined;
  readonly #entries = new Map<string, Entry>();
  readonly #boxes = new Boxes<Reclaimer>();
  readonly #keepers = new FinalizationRegistry<Entry>((entry) => this.#onCollected(entry));
  readonly #idPrefix = `${randomId()}.${randomId()}.${randomId()}.`;
  #idCount = 0;
  #mayBlock: boolean | undefined;
  /** The main thread (id 0) needs no clean-up at exit, because all other threads end with it. */
  #isEndArranged = this.id === 0;

  /** False on a web page's main thread, where `Atomics.wait` throws. */
  get mayBlock(): boolean {
    return (this.#mayBlock ??= mayBlock());
  }

  /** Returns an id for a new primitive, which is unique across all threads. */
  newId(): string {
    return this.#idPrefix + this.#idCount++;
  }

  /** This thread's connection to the shared memory of the primitive with this id. */
  attachmentOf(id: string): Attachment | undefined {
    return this.#entries.get(id)?.attachment;
  }

  /**
   * The object, such as a `SharedLock`, through which this thread uses the primitive with this id.
   */
  objectOf(id: string): Reclaimer | undefined {
    return this.#entries.get(id)?.box?.deref()?.content;
  }

  /**
   * Registers `object` as the object, such as a `SharedLock`, through which the program uses
   * `attachment`. `object` must keep references to `handle` and to the returned box, because this
   * class refers to both only weakly.
   */
  attach(attachment: Attachment, object: Reclaimer, handle: object): Box<Reclaimer> {
    if (!this.#isEndArranged) onThreadEnd(() => this.#end());
    this.#isEndArranged = true;
    const { id } = attachment.handle;
    const entry = this.#entries.get(id) ?? { attachment, box: undefined, keeperCount: 0 };
    const box = this.#boxes.fill(object);
    entry.box = box.ref;
    this.#entries.set(id, entry);
    this.#keepUntilCollected(handle, entry);
    return box;
  }

  /**
   * Closes `attachment` and forgets it. This thread must not be holding the primitive or waiting on
   * it.
   */
  detach(attachment: Attachment): void {
    const { id } = attachment.handle;
    const entry = this.#entries.get(id)!;
    const box = entry.box?.deref();
    if (box) this.#boxes.empty(box);
    this.#keepers.unregister(entry);
    this.#entries.delete(id);
    attachment.close();
    this.watcher?.onDetach(attachment);
  }

  /** Cleans up after a dead thread in every primitive that is open on this thread. */
  reclaim(threadId: number): void {
    // Prefer the primitive's public object, because its `reclaim` also lets this thread's own
    // waiters take what was freed.
    for (const [id, { attachment }] of this.#entries) {
      (this.objectOf(id) ?? attachment).reclaim(threadId);
    }
  }

  #end(): void {
    for (const { attachment } of this.#entries.values()) {
      attachment.abandon();
      this.detach(attachment);
    }
  }

  #keepUntilCollected(keeper: object, entry: Entry): void {
    entry.keeperCount++;
    this.#keepers.register(keeper, entry, entry);
  }

  #onCollected(entry: Entry): void {
    const { attachment } = entry;
    // If the program dropped a guard without releasing it, this thread still holds the lock. Keep
    // the attachment, so that the lock can be freed when this thread ends.
    if (--entry.keeperCount > 0 || attachment.isHeldBy(attachment.slot)) return;
    // A thread that has workers needs the attachment to clean up after any of them that has the
    // primitive open. Only threads that started after this one count. Otherwise two watching
    // threads could each wait for ever for the other to close first.
    if (this.watcher?.hasWorkers && attachment.isOpenOnYoungerThread(this.id)) {
      // Nothing refers to this new object, so `#onCollected` runs again after the next garbage
      // collection.
      this.#keepUntilCollected({}, entry);
    } else {
      this.detach(attachment);
    }
  }
}

const THREAD = /* @__PURE__ */ threadKey('thread');

/** The running thread. */
export function currentThread(): Thread {
  return sharedByCopies(THREAD, () => new Thread());
}
