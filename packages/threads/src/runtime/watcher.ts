// Watches every worker that this thread starts. When a worker ends, this thread cleans up after it,
// both in the primitives that are open on this thread and in those that only its workers have open.
// This thread learns about the second kind from messages, called reports, that the workers send:
// see reporter.ts.
//
// Reports travel over a `BroadcastChannel`. Each worker gets a channel of its own, which its own
// workers inherit, so a report shows which worker its sender will end with. The channel is opened
// before the worker is created, so no report can arrive too early. Bun announces a new worker too
// late for this scheme, so on Bun all workers share one channel.

import type { BroadcastChannel, MessagePort, Worker } from 'node:worker_threads';
import { CHILD_EXIT } from '@asyncex/core/internal';
import { pause } from '@asyncex/core/shared';
import type { Attachment } from './attachment.js';
import { KeptPrimitives } from './kept-primitives.js';
import { ADDRESS_KEY, Reporter, type ThreadReport, type WatcherAddress } from './reporter.js';
import { Thread } from './thread.js';
import { POLL_MS, reclaimAtEnd } from './worker-end.js';

function listen(channel: BroadcastChannel, onReport: (report: ThreadReport) => void): void {
  channel.onmessage = (event) => onReport((event as { data: ThreadReport }).data);
  channel.unref();
}

/**
 * A thread has one watcher, which lives as long as the thread. A test runner such as Jest loads
 * this package in a new realm for each test file, and a watcher for each would keep every one of
 * those realms in memory.
 */
export class Watcher {
  readonly #workerThreads = process.getBuiltinModule('node:worker_threads');
  /** Supplies this thread's id and new ids. No primitive is ever opened through it. */
  readonly #self = new Thread();
  /** The object through which each realm on this thread has its primitives open. */
  #realms: WeakRef<Thread>[] = [];
  readonly #reporter = new Reporter();
  readonly #kept = new KeptPrimitives(this.#self);
  readonly #workers = new Set<Worker>();
  /**
   * The ids of workers that ended recently. Bun cannot read a channel on demand, so a worker's
   * message about a primitive that it opened can arrive just after the worker has ended.
   */
  readonly #justEnded = new Set<number>();
  /** The channel that the next worker will inherit. */
  #nextChannel = this.#openChannel();
  #isTidying = false;

  constructor() {
    const diagnosticsChannel = process.getBuiltinModule('node:diagnostics_channel');
    diagnosticsChannel.subscribe('worker_threads', this.#onWorkerMade);
    process.on('worker', this.#onWorkerEvent);
  }

  get hasWorkers(): boolean {
    return this.#workers.size > 0;
  }

  /** Also cleans up in the primitives that `thread` has open, from now on. */
  serve(thread: Thread): void {
    if (thread.watcher) return;
    thread.watcher = this;
    this.#realms = [...this.#realms.filter((realm) => realm.deref()), new WeakRef(thread)];
  }

  onDetach(attachment: Attachment): void {
    if (!this.hasWorkers) return;
    this.#kept.addClosed(attachment);
    void this.#tidy();
  }

  /**
   * Node calls this from the `Worker` constructor, so the new worker is the only one that has
   * inherited `#nextChannel`. The next worker needs a new channel.
   */
  readonly #onWorkerMade = (message: unknown): void => {
    const channel = this.#nextChannel;
    this.#nextChannel = this.#openChannel();
    this.#watch((message as { worker: Worker }).worker, channel);
  };

  /**
   * This event comes one tick after a worker was created. Bun announces a worker in no other way.
   * On Node, it finds the workers of a module that was imported just before this package.
   */
  readonly #onWorkerEvent = (worker: Worker): void => {
    if (worker.threadId >= 0 && !this.#workers.has(worker)) this.#watch(worker, undefined);
  };

  #watch(worker: Worker, channel: BroadcastChannel | undefined): void {
    this.#workers.add(worker);
    // Our `exit` listener must not bring the worker's owner a warning about too many listeners.
    if (worker.getMaxListeners() > 0) worker.setMaxListeners(worker.getMaxListeners() + 1);
    // The ids of the running threads that have sent reports on this channel, which include any
    // workers that this worker starts. Node stops those before this worker ends, so it is safe to
    // clean up after all of them when it does.
    const reporters = new Set<number>();
    const onReport = (report: ThreadReport): void => {
      if ('hasEnded' in report && report.hasEnded) reporters.delete(report.threadId);
      else reporters.add(report.threadId);
      this.#onReport(report);
    };
    const onEnd = (threadId: number): void => {
      this.#reclaim(threadId);
      if (reporters.delete(threadId)) this.#reporter.send({ threadId, hasEnded: true });
    };
    if (channel) listen(channel, onReport);
    worker.on(CHILD_EXIT, (threadId: number) => {
      if (channel && this.#workers.has(worker)) this.#readAll(channel, onReport);
      onEnd(threadId);
    });
    reclaimAtEnd(worker, {
      reclaim: (threadId) => {
        if (channel) this.#readAll(channel, onReport);
        channel?.close();
        this.#workers.delete(worker);
        for (const id of new Set([...reporters, threadId])) onEnd(id);
      },
    });
  }

  #reclaim(threadId: number): void {
    this.#kept.reclaim(threadId);
    for (const realm of this.#realms) realm.deref()?.reclaim(threadId);
    this.#justEnded.add(threadId);
    void this.#tidy();
  }

  /** Opens a channel, and gives its address to the workers that are created from now on. */
  #openChannel(): BroadcastChannel {
    const channel = new this.#workerThreads.BroadcastChannel(`asyncex.${this.#self.newId()}`);
    listen(channel, (report) => this.#onReport(report));
    const address: WatcherAddress = { threadId: this.#self.id, channelName: channel.name };
    this.#workerThreads.setEnvironmentData(ADDRESS_KEY, [address, ...this.#reporter.watchers]);
    return channel;
  }

  #readAll(channel: BroadcastChannel, onReport: (report: ThreadReport) => void): void {
    // Node accepts a channel here, although its types say that it takes only a port.
    const port = channel as unknown as MessagePort;
    for (let got; (got = this.#workerThreads.receiveMessageOnPort(port));) {
      onReport(got.message);
    }
  }

  #onReport(report: ThreadReport): void {
    if ('hasEnded' in report) return;
    this.#kept.addReported(report);
    if (this.#justEnded.has(report.threadId)) this.#reclaim(report.threadId);
    void this.#tidy();
  }

  /**
   * Periodically forgets the primitives and ended workers that are no longer needed, until none are
   * left.
   */
  async #tidy(): Promise<void> {
    if (this.#isTidying) return;
    this.#isTidying = true;
    while (this.#kept.size + this.#justEnded.size > 0) {
      const ended = [...this.#justEnded];
      await pause(POLL_MS);
      for (const threadId of ended) this.#justEnded.delete(threadId);
      if (this.#workers.size > 0) this.#kept.forgetUnused();
      else this.#kept.clear();
    }
    this.#isTidying = false;
  }
}
