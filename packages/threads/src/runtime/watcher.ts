// Implements `watchWorkers`. When a worker ends, this thread cleans up after it, both in the
// primitives that are open on this thread and in those that only its workers have open. This thread
// learns about the second kind from messages, called reports, that the workers send: see
// reporter.ts.
//
// Reports travel over a `BroadcastChannel`, which delivers each message to every thread on the
// channel. If workers shared a channel, a blocked worker would pile up the reports of all the
// others, so each worker gets its own. The channel is opened before the worker is created, so no
// report can arrive too early. A worker's own workers inherit its channel. Bun announces a new
// worker too late for this scheme, so on Bun all workers share one channel.

import type { BroadcastChannel, MessagePort, Worker } from 'node:worker_threads';
import { CHILD_EXIT } from '@asyncex/core/internal';
import { pause } from '@asyncex/core/shared';
import { KeptPrimitives } from './kept-primitives.js';
import { ADDRESS_KEY, currentReporter, type OpenReport, type WatcherAddress } from './reporter.js';
import type { Thread } from './thread.js';
import { POLL_MS, reclaimAtEnd } from './worker-end.js';

function listen(channel: BroadcastChannel, onReport: (report: OpenReport) => void): void {
  channel.onmessage = (event) => onReport((event as { data: OpenReport }).data);
  channel.unref();
}

export class Watcher {
  readonly #workerThreads = process.getBuiltinModule('node:worker_threads');
  readonly #diagnosticsChannel = process.getBuiltinModule('node:diagnostics_channel');
  /**
   * The address of the thread that watches this one, if any. When this thread stops watching, its
   * new workers inherit this address again.
   */
  readonly #inherited = currentReporter().watcher;
  readonly #thread: Thread;
  readonly #kept: KeptPrimitives;
  readonly #workers = new Set<Worker>();
  /**
   * The ids of workers that ended recently. Bun cannot read a channel on demand, so a worker's
   * message about a primitive that it opened can arrive just after the worker has ended.
   */
  readonly #justEnded = new Set<number>();
  /** The channel that the next worker will inherit. */
  #nextChannel: BroadcastChannel | undefined;
  /** How many calls of `watchWorkers` have not been disposed of. */
  #startCount = 0;
  #isTidying = false;

  constructor(thread: Thread) {
    this.#thread = thread;
    this.#kept = new KeptPrimitives(thread);
    thread.isWatcher = true;
    thread.onDetach = (attachment) => {
      if (this.#workers.size === 0) return;
      this.#kept.addClosed(attachment);
      void this.#tidy();
    };
  }

  /**
   * Starts watching new workers. Watching continues until `stop` has been called as many times as
   * `start`.
   */
  start(): void {
    if (this.#startCount++ > 0) return;
    this.#publishAddress();
    this.#diagnosticsChannel.subscribe('worker_threads', this.#onWorkerMade);
    process.on('worker', this.#onWorkerEvent);
  }

  stop(): void {
    if (--this.#startCount > 0) return;
    this.#workerThreads.setEnvironmentData(ADDRESS_KEY, this.#inherited);
    this.#diagnosticsChannel.unsubscribe('worker_threads', this.#onWorkerMade);
    process.off('worker', this.#onWorkerEvent);
    this.#closeIfUnused();
  }

  /**
   * Node calls this from the `Worker` constructor, so the new worker is the only one that has
   * inherited `#nextChannel`. The next worker needs a new channel.
   */
  readonly #onWorkerMade = (message: unknown): void => {
    const channel = this.#nextChannel;
    this.#nextChannel = undefined;
    this.#publishAddress();
    this.#watch((message as { worker: Worker }).worker, channel);
  };

  /** Bun announces a worker only through this event, one tick after the worker was created. */
  readonly #onWorkerEvent = (worker: Worker): void => {
    if (worker.threadId >= 0 && !this.#workers.has(worker)) this.#watch(worker, undefined);
  };

  #watch(worker: Worker, channel: BroadcastChannel | undefined): void {
    this.#workers.add(worker);
    // The ids of the threads that have sent messages on this channel, which include any workers
    // that this worker starts. Node stops those before this worker ends, so it is safe to clean up
    // after all of them when it does.
    const reporters = new Set<number>();
    const onReport = (report: OpenReport): void => {
      reporters.add(report.threadId);
      this.#onReport(report);
    };
    if (channel) listen(channel, onReport);
    worker.on(CHILD_EXIT, (threadId: number) => {
      if (channel && this.#workers.has(worker)) this.#readAll(channel, onReport);
      this.#reclaim(threadId);
    });
    reclaimAtEnd(worker, {
      reclaim: (threadId) => {
        if (channel) this.#readAll(channel, onReport);
        channel?.close();
        this.#workers.delete(worker);
        for (const id of reporters.add(threadId)) this.#reclaim(id);
      },
    });
  }

  #reclaim(threadId: number): void {
    this.#kept.reclaim(threadId);
    this.#thread.reclaim(threadId);
    this.#justEnded.add(threadId);
    void this.#tidy();
  }

  #publishAddress(): void {
    this.#nextChannel ??= this.#openChannel();
    const address: WatcherAddress = {
      threadId: this.#thread.id,
      channelName: this.#nextChannel.name,
    };
    this.#workerThreads.setEnvironmentData(ADDRESS_KEY, address);
  }

  #openChannel(): BroadcastChannel {
    const channel = new this.#workerThreads.BroadcastChannel(`asyncex.${this.#thread.newId()}`);
    listen(channel, (report) => this.#onReport(report));
    return channel;
  }

  /**
   * Closes `#nextChannel` once nothing is being watched. An open channel would keep this `Watcher`
   * in memory, and under a test runner it would keep the test's whole sandbox in memory too.
   */
  #closeIfUnused(): void {
    if (this.#startCount + this.#workers.size + this.#justEnded.size > 0) return;
    this.#nextChannel?.close();
    this.#nextChannel = undefined;
  }

  #readAll(channel: BroadcastChannel, onReport: (report: OpenReport) => void): void {
    // Node accepts a channel here, although its types say that it takes only a port.
    const port = channel as unknown as MessagePort;
    for (let got; (got = this.#workerThreads.receiveMessageOnPort(port));) {
      onReport(got.message);
    }
  }

  #onReport(report: OpenReport): void {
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
    this.#closeIfUnused();
  }
}
