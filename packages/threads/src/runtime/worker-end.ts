// Notices that a worker has stopped for good.
//
// The `exit` event is the quickest sign, but a listener may never be called. A pool can remove it, an
// earlier listener can throw, and Node emits no `exit` after an out-of-memory error that nobody
// handles. The sure sign is `threadId`, which becomes -1 only once the thread has stopped.

import type { EventEmitter } from 'node:events';
import { pause } from '@asyncex/core/shared';
import type { Reclaimer } from './thread.js';

/** How often a watcher checks for ended workers and unused primitives, in ms. This keeps no thread alive. */
export const POLL_MS = 250;

/** What `watch` needs of a `Worker` from `node:worker_threads`. */
export interface WatchedWorker {
  /** The worker's id, or -1 once it has exited. */
  readonly threadId: number;
  /** Calls `listener` once the thread has stopped for good. */
  prependOnceListener(event: 'exit', listener: () => void): unknown;
}

interface RunningWorker {
  /** Read at the start, because the worker has lost its id by the time that it ends. */
  readonly threadId: number;
  readonly reclaimers: Set<Reclaimer>;
}

const running = /* @__PURE__ */ new Map<WatchedWorker, RunningWorker>();
let isPolling = false;

/** Has `reclaimer` reclaim the thread of `worker`, which still runs, once that thread has stopped. */
export function reclaimAtEnd(worker: WatchedWorker, reclaimer: Reclaimer): void {
  if (!running.has(worker)) {
    running.set(worker, { threadId: worker.threadId, reclaimers: new Set() });
    listen(worker);
    if (!isPolling) void poll();
  }
  running.get(worker)!.reclaimers.add(reclaimer);
}

function end(worker: WatchedWorker): void {
  const ended = running.get(worker);
  running.delete(worker);
  for (const reclaimer of ended?.reclaimers ?? []) reclaimer.reclaim(ended!.threadId);
}

/**
 * Adds an `exit` listener, and puts it back if it is removed. Polling alone would be too late for a
 * pool that removes all listeners, awaits `terminate()`, and then blocks on the lock.
 */
function listen(worker: WatchedWorker & Partial<Pick<EventEmitter, 'on' | 'off'>>): void {
  const onExit = (): void => end(worker);
  const onRemoved = (event: unknown, listener: unknown): void => {
    if (event !== 'exit' || listener !== onExit) return;
    // `removeAllListeners` is still at work, and would remove a listener that was added now.
    void Promise.resolve().then(() => {
      worker.off?.('removeListener', onRemoved);
      if (worker.threadId < 0) end(worker);
      else if (running.has(worker)) listen(worker);
    });
  };
  // Ahead of the user's listeners, so that they find the primitives restored.
  worker.prependOnceListener('exit', onExit);
  worker.on?.('removeListener', onRemoved);
}

async function poll(): Promise<void> {
  isPolling = true;
  while (running.size > 0) {
    await pause(POLL_MS);
    endStopped();
  }
  isPolling = false;
}

function endStopped(): void {
  for (const worker of running.keys()) if (worker.threadId < 0) end(worker);
}
