// Cleans up after workers that could not clean up after themselves, such as terminated ones.

import { InvalidStateError } from '@asyncex/core';
import { badArgument, DISPOSE, sharedByCopies } from '@asyncex/core/internal';
import { threadKey } from './per-thread.js';
import { currentThread, type Reclaimer } from './thread.js';
import { Watcher } from './watcher.js';
import { reclaimAtEnd, type WatchedWorker } from './worker-end.js';

/**
 * Throws unless this runtime can tell us reliably that a worker has stopped. `method` is the name
 * of the calling function, for the error message.
 */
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

/** Arranges for `reclaimer` to clean up after `worker` when it exits. */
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
 * Watches every worker that this thread starts from now on, including the workers of a pool. When a
 * worker ends, for whatever reason, this thread cleans up every primitive that the worker had open:
 * it frees the locks and permits that the worker's guards held, removes the worker's waits, and
 * stops counting the worker towards `maxThreads`. The clean-up runs on this thread's event loop.
 * Watching does not keep the process alive.
 *
 * Loading this package already starts watching. So you need this function only on a thread that
 * starts workers and uses nothing else from the package. It throws where watching is impossible.
 * @returns An object that you can declare with `using`. Disposing of it does not stop the watching.
 */
export function watchWorkers(): Disposable {
  checkWatchable('watchWorkers');
  // Each realm has a `globalThis` of its own, but a thread has only one copy of a built-in module.
  const home = process.getBuiltinModule('node:worker_threads');
  sharedByCopies(threadKey('watcher'), () => new Watcher(), home).serve(currentThread());
  return { [DISPOSE]: () => {} };
}

/** Starts watching workers, if this runtime can. */
export function watchWorkersIfPossible(): void {
  try {
    watchWorkers();
  } catch {
    // The primitives work without a watcher, as they must in a browser and on Deno.
  }
}
