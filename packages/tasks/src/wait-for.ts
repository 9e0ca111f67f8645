import { WaitQueue, type WaitOptions } from '@asyncex/core';
import { checkWaitOptions, QueueGroup } from '@asyncex/core/internal';
import { checkPromise } from './checks.js';

/** One `then` per promise. A `then` cannot be withdrawn, so one per wait would pile up. */
const queues = /* @__PURE__ */ new WeakMap<Promise<unknown>, WaitQueue<void, unknown>>();

function queueOf(promise: Promise<unknown>): WaitQueue<void, unknown> {
  const known = queues.get(promise);
  if (known) return known;
  let hasSettled = false;
  // Resolving a wait with the settled promise passes on its value or its failure.
  const queue = new WaitQueue<void, unknown>(
    { canGrant: () => hasSettled, grant: () => promise },
    new QueueGroup('Promise', undefined, () => ({})),
  );
  const onSettled = (): void => {
    hasSettled = true;
    queue.serve();
  };
  promise.then(onSettled, onSettled);
  queues.set(promise, queue);
  return queue;
}

/**
 * Waits for `promise`. Cancelling rejects this wait alone: the work behind the promise goes on, and
 * its later failure is not an unhandled rejection.
 */
export async function waitFor<T>(
  promise: PromiseLike<T>,
  options?: Omit<WaitOptions, 'priority'>,
): Promise<Awaited<T>> {
  checkPromise('promise', promise);
  const checked = checkWaitOptions(options);
  const queue = queueOf(Promise.resolve(promise));
  // Now or not at all, and a promise that has already settled takes one microtask to say so.
  if (checked.timeout === 0 || (checked.tryFirst && checked.signal?.aborted)) await undefined;
  return (await queue.wait(undefined, checked)) as Awaited<T>;
}
