// Reclaims the workers that did not clear up after themselves, such as those that were terminated.

import { InvalidStateError } from '@asyncex/core';
import { badArgument, DISPOSE } from '@asyncex/core/internal';
import { perThread, threadKey } from './per-thread.js';
import { currentThread, type Reclaimer } from './thread.js';
import { Watcher } from './watcher.js';
import { reclaimAtEnd, type WatchedWorker } from './worker-end.js';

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
  if (typeof worker?.threadId !== 'number' || typeof worker.prependOnceListener !== 'function') {
    throw badArgument('worker', worker, 'a Worker from node:worker_threads');
  }
  if (worker.threadId < 0) {
    throw new InvalidStateError('The worker has exited and lost its id. Watch it when it is made');
  }
  reclaimAtEnd(worker, reclaimer);
}

/**
 * Watches every worker that this thread starts from now on, a pool's included. When one ends, however
 * it does, this thread's event loop reclaims it from every primitive that the worker had open. Call
 * it on each thread that starts workers, before it starts them. It keeps no process alive.
 * @returns Disposing of it leaves later workers unwatched. Those already started stay watched.
 */
export function watchWorkers(): Disposable {
  checkWatchable('watchWorkers');
  const watcher = perThread(threadKey('watcher'), () => new Watcher(currentThread()));
  let isDisposed = false;
  watcher.start();
  return {
    [DISPOSE]: () => {
      if (!isDisposed) watcher.stop();
      isDisposed = true;
    },
  };
}
