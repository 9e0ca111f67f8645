import { badArgument } from '../checks.js';
import { InvalidStateError } from '../errors.js';

/** What `watch` needs of a `Worker` from `node:worker_threads`. */
export interface WatchedWorker {
  /** The worker's id, or -1 once it has exited. */
  readonly threadId: number;
  /** Calls `listener` once the thread has stopped for good. */
  prependOnceListener(event: 'exit', listener: () => void): unknown;
}

interface Reclaimer {
  reclaim(threadId: number): void;
}

/** One listener per worker, however many primitives watch it. */
const watchers = /* @__PURE__ */ new WeakMap<WatchedWorker, Set<Reclaimer>>();

/** Has `primitive` reclaim the thread of `worker` when it exits. */
export function watchWorker(worker: WatchedWorker, primitive: Reclaimer): void {
  // Read now, for it is -1 by the time of the exit event.
  const threadId = worker?.threadId;
  if (typeof threadId !== 'number' || typeof worker.prependOnceListener !== 'function') {
    throw badArgument('worker', worker, 'a Worker from node:worker_threads');
  }
  if (threadId < 0) {
    throw new InvalidStateError('The worker has exited and lost its id. Watch it when it is made');
  }
  if (!watchers.has(worker)) {
    const primitives = new Set<Reclaimer>();
    watchers.set(worker, primitives);
    // Ahead of the user's listeners, so that they find the primitives restored.
    worker.prependOnceListener('exit', () => {
      watchers.delete(worker);
      for (const each of primitives) each.reclaim(threadId);
    });
  }
  watchers.get(worker)!.add(primitive);
}
