// How a worker tells its watchers about the primitives that they do not have open. Its watchers are
// the thread that started it, the thread that started that one, and so on, as far as those threads
// have loaded this package. Each needs to know, because ending a worker also ends its workers.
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

import type { BroadcastChannel, MessagePort } from 'node:worker_threads';
import { sharedByCopies } from '@asyncex/core/internal';
import { now } from '@asyncex/core/shared';
import type { Attachment, Extent } from './attachment.js';
import { BUILD_ID } from './build-id.js';
import type { SharedHandle } from './handle.js';
import { threadKey } from './per-thread.js';

/** The key of a list of {@link WatcherAddress} in the environment data that a worker inherits. */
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

/** Says that a thread has begun to use shared primitives, or that it has ended. */
export interface LifeReport {
  readonly threadId: number;
  readonly hasEnded: boolean;
}

export type ThreadReport = OpenReport | LifeReport;

export class Reporter {
  readonly #workerThreads = globalThis.process?.getBuiltinModule?.('node:worker_threads');
  /**
   * The addresses of the threads that watch this one. The environment data may also hold this
   * thread's own address, which is for its workers.
   */
  readonly watchers: WatcherAddress[] = (
    (this.#workerThreads?.getEnvironmentData?.(ADDRESS_KEY) ?? []) as WatcherAddress[]
  ).filter(({ threadId }) => threadId !== this.#workerThreads.threadId);
  /** A channel to each watcher, once this thread has sent its first report. */
  #channels: BroadcastChannel[] | undefined;
  /** The ids of the primitives that have been reported since `#recentSince`. */
  readonly #recent = new Set<string>();
  #recentSince = 0;

  /**
   * Sends the primitive's handle to the threads that watch this one, so that they can clean up if
   * this thread dies. It is not sent if they all have the primitive open already.
   */
  report(attachment: Attachment): void {
    if (this.watchers.length === 0) return;
    const { threadId } = this.#workerThreads;
    // A watcher that did not start this thread has no other way to learn its id.
    if (!this.#channels) this.send({ threadId, hasEnded: false });
    if (this.watchers.every((watcher) => attachment.isOpenOn(watcher.threadId))) return;
    const { handle, extent } = attachment;
    if (!this.#isRepeat(handle.id)) this.send({ threadId, handle, extent });
  }

  send(report: ThreadReport): void {
    const { BroadcastChannel, receiveMessageOnPort } = this.#workerThreads;
    // The channels stay open. On a thread that blocks, a closed channel goes on receiving until the
    // event loop runs, so one for each report would use memory with the square of their number.
    this.#channels ??= this.watchers.map(({ channelName }) => new BroadcastChannel(channelName));
    for (const channel of this.#channels) {
      channel.unref();
      channel.postMessage(report);
      // The workers of one worker share a channel to its watcher. Discard the others' reports, or
      // they would pile up while this thread blocks. Bun cannot read a channel on demand.
      while (!process.versions.bun && receiveMessageOnPort(channel as unknown as MessagePort));
    }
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
  return sharedByCopies(REPORTER, () => new Reporter());
}
