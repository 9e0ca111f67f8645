// If no queue has an item ready, `dequeueFromAny` starts a read on every queue. The first read that
// is given an item cancels all the other reads. From that moment the other reads refuse any item,
// even if their cancellation is postponed. So the call takes exactly one item, and never has to put
// an item back.

import { QueueCompletedError, type Waiter, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkOptions,
  checkWaitOptions,
  Deadline,
  SOURCE,
  throwIfAborted,
  Trampoline,
  WITHDRAWN,
  type Read,
} from '@asyncex/core/internal';
import type { AsyncCollection } from './collection.js';

/** An item, and the queue that it came from. */
export type Dequeued<Queue> =
  Queue extends AsyncIterable<infer T> ? { queue: Queue; value: T } : never;

/**
 * When a `dequeueFromAny` call gets an item, it cancels its reads on the other queues. That can let
 * those queues give items to other calls, which cancel their reads in turn. The trampoline runs
 * such a chain in a loop, so that it cannot overflow the stack.
 */
const withdrawals = /* @__PURE__ */ new Trampoline();

/**
 * Takes exactly one item from any of `queues`. If several queues have items, the earliest in the
 * list is used. If none has, the call waits for the first item to arrive.
 *
 * Once all the queues are completed and empty, the call rejects with the first error that a queue
 * was completed with, or else with a `QueueCompletedError`.
 *
 * A cancelled wait rejects and takes no item. The same happens if any one of the queues rejects the
 * wait through its `cancelWaiters`, its `maxWaiters` or its default `timeout`.
 */
export function dequeueFromAny<Queue extends AsyncCollection<unknown>>(
  queues: Iterable<Queue>,
  options?: WaitOptions,
): Promise<Dequeued<Queue>> {
  return new Promise((resolve, reject) => {
    const all = checkQueues(queues);
    const { signal, timeout, priority, tryFirst } = checkOptions(options);
    const order = all.every((queue) => queue[SOURCE]().isOrdered);
    const checked = checkWaitOptions(
      { signal, timeout, priority, tryFirst },
      { order, timeout: Infinity },
    );
    // Pass on the caller's own `timeout`, even if it is undefined, so that each queue's default can
    // apply.
    const each = { ...checked, timeout };
    throwIfAborted(signal, tryFirst);

    const ready = all.find((queue) => queue.count > 0 && !queue[SOURCE]().isAwaited);
    const asked = ready ? [ready] : all;
    const waiting = new Map<Queue, Waiter>();
    const failures: unknown[] = [];
    // The queues time the reads, so this deadline is never started. It only adopts their error.
    const deadline = new Deadline();
    let openCount = asked.length;
    let isDecided = false;

    const withdrawAll = (): void => {
      if (isDecided) return;
      isDecided = true;
      withdrawals.add(() => {
        for (const [queue, waiter] of waiting) queue[SOURCE]().withdraw(waiter);
      });
    };
    const rejectIfAllEnded = (): void => {
      if (openCount > 0) return;
      reject(
        failures.length > 0 ? failures[0] : new QueueCompletedError('Every queue is completed'),
      );
    };
    const readOf = (queue: Queue): Read<unknown, void> => ({
      take(store): void {
        // The `dequeueFromAny` call has already succeeded or failed, and this read is about to be
        // cancelled. Leave the item for the next reader.
        if (isDecided) return;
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
      onRefuse: (error) => deadline.adopt(error),
    });
    const onFailure = (reason: unknown): void => {
      if (reason !== WITHDRAWN) deadline.reject(reason, resolve, reject);
    };

    rejectIfAllEnded();
    for (const queue of asked) {
      queue[SOURCE]().read(readOf(queue), each).catch(onFailure);
      // If this read is not waiting and its queue is still open, the read got an item or was
      // rejected at once. That settles the whole call, so cancel the reads on the other queues.
      if (isDecided || !(waiting.has(queue) || queue.isAddingCompleted)) return withdrawAll();
    }
  });
}

/** Checks `queues`, and returns them without duplicates. */
function checkQueues<Queue>(queues: Iterable<Queue>): Queue[] {
  if (!queues?.[Symbol.iterator]) throw badArgument('queues', queues, 'an iterable of queues');
  const all = [...new Set(queues)];
  for (const queue of all) {
    if (!(SOURCE in Object(queue)))
      throw badArgument('each of queues', queue, 'a queue or a collection');
  }
  return all;
}
