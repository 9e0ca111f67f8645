import { QueueCompletedError, type Waiter, type WaitOptions } from '@asyncex/core';
import { badArgument, checkWaitOptions, throwIfAborted } from '@asyncex/core/internal';
import type { AsyncCollection } from './collection.js';
import { SOURCE, WITHDRAWN, type Read } from './reads.js';

/** An item, and the queue that it came from. */
export type Dequeued<Queue> =
  Queue extends AsyncIterable<infer T> ? { queue: Queue; value: T } : never;

/**
 * Takes exactly one item from one of `queues`: from the first that has one, or else from the first
 * to get one. Once all are completed and empty, rejects with the first error that one was completed
 * with, or else `QueueCompletedError`. A cancelled wait rejects and takes no item; so does
 * `cancelWaiters` or `maxWaiters` on any of the queues.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a queue's item type is invariant
export function dequeueFromAny<Queue extends AsyncCollection<any>>(
  queues: Iterable<Queue>,
  options?: WaitOptions,
): Promise<Dequeued<Queue>> {
  return new Promise((resolve, reject) => {
    const all = checkQueues(queues);
    const checked = checkWaitOptions(
      options,
      all.every((queue) => queue[SOURCE]().isOrdered),
    );
    throwIfAborted(checked);

    const ready = all.find((queue) => queue.count > 0);
    const asked = ready ? [ready] : all;
    const waiting = new Map<Queue, Waiter>();
    const failures: unknown[] = [];
    let openCount = asked.length;

    // Runs inside the call that ends one read, before any other queue can be given an item.
    const withdrawAll = (): void => {
      const reads = [...waiting];
      waiting.clear();
      for (const [queue, waiter] of reads) queue[SOURCE]().withdraw(waiter);
    };
    const rejectIfAllEnded = (): void => {
      if (openCount > 0) return;
      reject(
        failures.length > 0 ? failures[0] : new QueueCompletedError('Every queue is completed'),
      );
    };
    const readOf = (queue: Queue): Read<unknown, void> => ({
      take(store): void {
        withdrawAll();
        resolve({ queue, value: store.take() } as Dequeued<Queue>);
      },
      end(error, hasFailed): void {
        if (hasFailed) failures.push(error);
        openCount--;
        rejectIfAllEnded();
      },
      onWait: (waiter) => waiting.set(queue, waiter),
      onLeave: withdrawAll,
    });

    rejectIfAllEnded();
    for (const queue of asked) {
      queue[SOURCE]()
        .read(readOf(queue), checked)
        .catch((reason: unknown) => reason === WITHDRAWN || reject(reason));
      // Neither waiting nor ended: it was served or refused, and that is the call's outcome.
      if (!waiting.has(queue) && !queue.isAddingCompleted) return withdrawAll();
    }
  });
}

/** The queues, each once. */
function checkQueues<Queue extends { [SOURCE]: unknown }>(queues: Iterable<Queue>): Queue[] {
  if (!queues?.[Symbol.iterator]) throw badArgument('queues', queues, 'an iterable of queues');
  const all = [...new Set(queues)];
  for (const queue of all) {
    if (!queue?.[SOURCE]) throw badArgument('each of queues', queue, 'a queue or a collection');
  }
  return all;
}
