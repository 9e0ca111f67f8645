// Reclaims the workers that had no last word: those that were terminated or ran out of memory.

import type { Worker } from 'node:worker_threads';
import { InvalidStateError } from '@asyncex/core';
import { badArgument, CHILD_EXIT, DISPOSE } from '@asyncex/core/internal';
import { currentThread, type Reclaimer } from './thread.js';

/** What `watch` needs of a `Worker` from `node:worker_threads`. */
export interface WatchedWorker {
  /** The worker's id, or -1 once it has exited. */
  readonly threadId: number;
  /** Calls `listener` once the thread has stopped for good. */
  prependOnceListener(event: 'exit', listener: () => void): unknown;
}

/** One listener per worker, however many primitives watch it. */
const watchers = /* @__PURE__ */ new WeakMap<WatchedWorker, Set<Reclaimer>>();

/** Throws, in the name of `method`, unless this runtime tells which worker has stopped for good. */
export function checkWatchable(method: string): void {
  if (currentThread().id < 0) {
    throw new InvalidStateError(
      `${method} needs the thread ids of Node 20.16 or later. Elsewhere, have the worker send its \`threadId\`, and call reclaim`,
    );
  }
  if ('Deno' in globalThis) {
    throw new InvalidStateError(
      `${method} is unsafe on Deno, where a terminated worker can still run after its exit event. Call reclaim once you know that it has stopped`,
    );
  }
}

/** Has `reclaimer` reclaim the thread of `worker` when it exits. */
export function watchWorker(worker: WatchedWorker, reclaimer: Reclaimer): void {
  // Read now, for it is -1 by the time of the exit event.
  const threadId = worker?.threadId;
  if (typeof threadId !== 'number' || typeof worker.prependOnceListener !== 'function') {
    throw badArgument('worker', worker, 'a Worker from node:worker_threads');
  }
  if (threadId < 0) {
    throw new InvalidStateError('The worker has exited and lost its id. Watch it when it is made');
  }
  if (!watchers.has(worker)) {
    const reclaimers = new Set<Reclaimer>();
    watchers.set(worker, reclaimers);
    // Ahead of the user's listeners, so that they find the primitives restored.
    worker.prependOnceListener('exit', () => {
      for (const each of reclaimers) each.reclaim(threadId);
      reclaimers.clear();
    });
  }
  watchers.get(worker)!.add(reclaimer);
}

/**
 * Watches every worker that this thread starts from now on, a pool's included. When one exits, however
 * it does, this thread's event loop reclaims it from every primitive that is open on this thread.
 * @returns Disposing of it leaves later workers unwatched. Those already started stay watched.
 */
export function watchWorkers(): Disposable {
  checkWatchable('watchWorkers');
  const thread = currentThread();
  thread.isWatcher = true;
  const onWorker = (worker: Worker): void => {
    if (worker.threadId < 0) return;
    watchWorker(worker, thread);
    if (worker.listenerCount(CHILD_EXIT) === 0) worker.on(CHILD_EXIT, (id) => thread.reclaim(id));
  };
  const onMessage = (message: unknown): void => onWorker((message as { worker: Worker }).worker);
  // Node tells the channel at once, and `process` a tick later. Bun tells only `process`.
  const channels = process.getBuiltinModule('node:diagnostics_channel');
  channels.subscribe('worker_threads', onMessage);
  process.on('worker', onWorker);
  return {
    [DISPOSE]: () => {
      channels.unsubscribe('worker_threads', onMessage);
      process.off('worker', onWorker);
    },
  };
}
