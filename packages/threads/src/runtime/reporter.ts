// A watched worker's way of telling its watcher about a primitive that the watcher does not have open.
//
// A watcher cannot know which handles its workers have, and keeping every primitive in case one is
// opened later would leak. So the worker sends the memory back when it opens the primitive. A message
// outlives its sender, so the watcher can read it even after the worker has been terminated.
//
// Reports cost the watcher time and memory, so few are sent. A primitive that the worker has made is
// reported only once its handle has been read. And a primitive is reported only once in `REPORT_LIFE`.

import type { BroadcastChannel } from 'node:worker_threads';
import { now } from '@asyncex/core/shared';
import type { Attachment, Extent } from './attachment.js';
import { LAYOUT_VERSION, type SharedHandle } from './handle.js';
import { perThread, threadKey } from './per-thread.js';

/** The key of a {@link WatcherAddress} in Node's environment data, which a new worker inherits. */
export const ADDRESS_KEY: string = `asyncex.watcher.${LAYOUT_VERSION}`;

/** A watcher keeps a reported primitive for at least this many ms, even if no worker has it open. */
export const REPORT_LIFE = 250;

/** Where a worker sends its reports. */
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
  /** Read once, because this thread replaces the entry if it watches workers of its own. */
  readonly watcher = this.#workerThreads?.getEnvironmentData?.(ADDRESS_KEY) as
    WatcherAddress | undefined;
  #channel: BroadcastChannel | undefined;
  /** The ids of the primitives that have been reported since `#recentSince`. */
  readonly #recent = new Set<string>();
  #recentSince = 0;

  /** Sends `attachment` to this thread's watcher, if there is one and it lacks the primitive. */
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
