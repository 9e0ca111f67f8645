// How a worker tells its watcher about a primitive that the watcher does not have open. (The
// watcher is the thread that called `watchWorkers` and started the worker.)
//
// The watcher cannot know which handles its workers have. Keeping every primitive, in case a worker
// opens it later, would leak memory. So when a worker opens a primitive, it sends the handle to the
// watcher in a message, called a report. A message outlives its sender, so the watcher can read it
// even after the worker has been terminated.
//
// Reports cost the watching thread time and memory, so a worker sends as few as it can. A primitive
// that the worker created is not reported until the program reads its `handle`, because no other
// thread can open it before then. And each primitive is reported at most once in each period of
// `REPORT_LIFE` ms.

import type { BroadcastChannel } from 'node:worker_threads';
import { now } from '@asyncex/core/shared';
import type { Attachment, Extent } from './attachment.js';
import { BUILD_ID } from './build-id.js';
import type { SharedHandle } from './handle.js';
import { perThread, threadKey } from './per-thread.js';

/** The key of a {@link WatcherAddress} in Node's environment data, which a new worker inherits. */
export const ADDRESS_KEY: string = `asyncex.watcher.${BUILD_ID}`;

/**
 * After a worker reports that it is opening a primitive, the thread that watches the worker
 * remembers the primitive for at least this many ms, even if no worker has it open.
 */
export const REPORT_LIFE = 250;

/** Where a worker sends the messages that say which primitives it is opening. */
export interface WatcherAddress {
  readonly threadId: number;
  readonly channelName: string;
}

/** Says that a thread is opening a primitive. */
export interface OpenReport {
  readonly threadId: number;
  readonly handle: SharedHandle;
  readonly extent: Extent;
}

export class Reporter {
  readonly #workerThreads = globalThis.process?.getBuiltinModule?.('node:worker_threads');
  /**
   * The address of the thread that watches this one, if there is such a thread. It is read only
   * once, because this thread overwrites that environment data if it watches workers of its own.
   */
  readonly watcher = this.#workerThreads?.getEnvironmentData?.(ADDRESS_KEY) as
    WatcherAddress | undefined;
  #channel: BroadcastChannel | undefined;
  /** The ids of the primitives that have been reported since `#recentSince`. */
  readonly #recent = new Set<string>();
  #recentSince = 0;

  /**
   * Sends the primitive's handle to the thread that watches this one, so that it can clean up if
   * this thread dies. Nothing is sent if no thread is watching, or if the watching thread already
   * has the primitive open.
   */
  report(attachment: Attachment): void {
    if (!this.watcher || attachment.isOpenOn(this.watcher.threadId)) return;
    if (this.#isRepeat(attachment.handle.id)) return;
    const { BroadcastChannel, threadId } = this.#workerThreads;
    if (!this.#channel) {
      this.#channel = new BroadcastChannel(this.watcher.channelName);
      this.#channel.unref();
    }
    const { handle, extent } = attachment;
    this.#channel.postMessage({ threadId, handle, extent } satisfies OpenReport);
  }

  #isRepeat(id: string): boolean {
    if (now() - this.#recentSince >= REPORT_LIFE) {
      this.#recent.clear();
      this.#recentSince = now();
    }
    if (this.#recent.has(id)) return true;
    this.#recent.add(id);
    return false;
  }
}

const REPORTER = /* @__PURE__ */ threadKey('reporter');

/** The running thread's reporter. */
export function currentReporter(): Reporter {
  return perThread(REPORTER, () => new Reporter());
}
