// The one owner of what belongs to a whole thread: its identity, attachments, heartbeat and exit.
//
// An attachment ends when it is closed, when the thread ends, or when the program has let go of both
// the primitive and its handle and nothing is left to clear up.

import { EventLoop } from '@asyncex/core/shared';
import { isOpenOnYoungerThread, type Attachment } from './attachment.js';
import { onThreadEnd } from './exit.js';
import { Heartbeat } from './heartbeat.js';
import { perThread, threadKey } from './per-thread.js';
import { Boxes, type Box } from './weak-box.js';

/** Whatever can clear up after a dead thread. */
export interface Reclaimer {
  reclaim(threadId: number): void;
}

interface Entry {
  readonly attachment: Attachment;
  /** Where the primitive's object is, unless it has been collected. */
  box: WeakRef<Box<Reclaimer>> | undefined;
  /** How many objects keep it attached until they are collected. */
  keeperCount: number;
}

/** A whole number from 1 to 2^31-1 that another thread is most unlikely to draw. */
function randomId(): number {
  return crypto.getRandomValues(new Uint32Array(1))[0]! >>> 1 || 1;
}

function nodeThreadId(): number | undefined {
  const id = globalThis.process?.getBuiltinModule?.('node:worker_threads')?.threadId;
  // A runtime that imitates Node may call each of its web workers thread 0.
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
  /** Node's `threadId`. Where there is none, a number below -1 drawn at random. */
  readonly id: number = nodeThreadId() ?? -1 - randomId();
  /** False on a page's main thread. */
  readonly mayBlock: boolean = mayBlock();
  readonly loop: EventLoop = new EventLoop();
  readonly heartbeat: Heartbeat = new Heartbeat(this.loop);
  /** Whether it has ever been asked to reclaim the workers that it starts. */
  isWatcher: boolean = false;
  /** Called with each attachment once it is closed. A thread that an earlier release made never calls it. */
  onDetach: ((attachment: Attachment) => void) | undefined;
  readonly #entries = new Map<string, Entry>();
  readonly #boxes = new Boxes<Reclaimer>();
  readonly #keepers = new FinalizationRegistry<Entry>((entry) => this.#onCollected(entry));
  readonly #idPrefix = `${randomId()}.${randomId()}.${randomId()}.`;
  #idCount = 0;
  /** The main thread's end is every thread's, and leaves nobody to clear up for. */
  #isEndArranged = this.id === 0;

  /** An id for a new primitive, which no other has on any thread. */
  newId(): string {
    return this.#idPrefix + this.#idCount++;
  }

  /** This thread's attachment to the primitive with this id. */
  attachmentOf(id: string): Attachment | undefined {
    return this.#entries.get(id)?.attachment;
  }

  /** This thread's object for the primitive with this id. */
  objectOf(id: string): Reclaimer | undefined {
    return this.#entries.get(id)?.box?.deref()?.content;
  }

  /** Makes `object` the one for `attachment`. It must keep both `handle` and the box that it gets. */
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

  /** Closes `attachment` and forgets it. This thread must neither hold nor wait there. */
  detach(attachment: Attachment): void {
    const { id } = attachment.handle;
    const entry = this.#entries.get(id)!;
    const box = entry.box?.deref();
    if (box) this.#boxes.empty(box);
    this.#keepers.unregister(entry);
    this.#entries.delete(id);
    attachment.close();
    this.onDetach?.(attachment);
  }

  /** Reclaims a dead thread from every primitive that is open on this one. */
  reclaim(threadId: number): void {
    // The object, if there is one, also serves this thread's own waiters.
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
    // A guard that was dropped unreleased stays held, until the thread's end abandons it.
    if (--entry.keeperCount > 0 || attachment.isHeldBy(attachment.slot)) return;
    // Its workers are younger than this thread, so two watchers never keep each other attached.
    if (this.isWatcher && isOpenOnYoungerThread(attachment, this.id)) {
      // Garbage from the start, so the next collection asks again.
      this.#keepUntilCollected({}, entry);
    } else {
      this.detach(attachment);
    }
  }
}

const THREAD = /* @__PURE__ */ threadKey('thread');

/** The running thread. */
export function currentThread(): Thread {
  return perThread(THREAD, () => new Thread());
}
