// Detects that a worker has stopped.
//
// The worker's `exit` event is the quickest sign, but our listener may never be called. A worker
// pool can remove the listener, an earlier listener can throw, and Node emits no `exit` after an
// unhandled out-of-memory error. So we also poll the worker's `threadId`, which becomes -1 only
// once the thread has stopped.

import type { EventEmitter } from 'node:events';
import { pause } from '@asyncex/core/shared';
import type { Reclaimer } from './thread.js';

/**
 * How often a thread that watches workers checks for ended workers and unused primitives, in ms.
 * The polling does not keep the thread alive.
 */
export const POLL_MS = 250;

/** The parts of a `Worker` from `node:worker_threads` that `watch` uses. */
export interface WatchedWorker {
  /** The worker's id, or -1 once it has exited. */
  readonly threadId: number;
  /** Calls `listener` once the thread has stopped. */
  prependOnceListener(event: 'exit', listener: () => void): unknown;
}

interface RunningWorker {
  /**
   * The id is saved at the start, because `worker.threadId` is -1 by the time that the worker has
   * ended.
   */
  readonly threadId: number;
  readonly reclaimers: Set<Reclaimer>;
}

const running = /* @__PURE__ */ new Map<WatchedWorker, RunningWorker>();
let isPolling = false;

/**
 * Arranges for `reclaimer` to clean up after `worker` once it has stopped. The worker must still be
 * running.
 */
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
 * Adds an `exit` listener, and puts it back if it is removed. Polling alone is not enough: a pool
 * may remove all listeners, await `terminate()`, and then block on a lock that the worker held. The
 * blocked thread could not poll, so the lock would never be freed.
 */
function listen(worker: WatchedWorker & Partial<Pick<EventEmitter, 'on' | 'off'>>): void {
  const onExit = (): void => end(worker);
  const onRemoved = (event: unknown, listener: unknown): void => {
    if (event !== 'exit' || listener !== onExit) return;
    // Wait a microtask, because `removeAllListeners` is still running and would remove a listener
    // that we added now.
    void Promise.resolve().then(() => {
      worker.off?.('removeListener', onRemoved);
      if (worker.threadId < 0) end(worker);
      else if (running.has(worker)) listen(worker);
    });
  };
  // Go ahead of the user's listeners, so that they find the worker's locks already freed.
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
