import { QueueCompletedError, type Waiter, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkOptions,
  checkWaitOptions,
  rejectShowingCaller,
  SOURCE,
  throwIfAborted,
  Trampoline,
  WITHDRAWN,
  type Read,
  type Source,
} from '@asyncex/core/internal';
import type { AsyncCollection } from './collection.js';

/** A queue or a collection of any release. */
type AnyQueue = AsyncIterable<unknown> &
  Pick<AsyncCollection<unknown>, 'count' | 'isAddingCompleted' | 'waitUntilEmpty'>;

/** An item, and the queue that it came from. */
export type Dequeued<Queue> =
  Queue extends AsyncIterable<infer T> ? { queue: Queue; value: T } : never;

/**
 * Withdrawing one call's reads lets their queues serve other calls, which then withdraw their own.
 * Done by recursion, a long chain of calls on overlapping queues would overflow the stack.
 */
const withdrawals = /* @__PURE__ */ new Trampoline();

/**
 * Takes exactly one item from one of `queues`: from the first that has one, or else from the first
 * to get one. Once all are completed and empty, rejects with the first error that one was completed
 * with, or else `QueueCompletedError`. A cancelled wait rejects and takes no item; so does
 * `cancelWaiters`, `maxWaiters` or the default `timeout` of any of the queues.
 */
export function dequeueFromAny<Queue extends AnyQueue>(
  queues: Iterable<Queue>,
  options?: WaitOptions,
): Promise<Dequeued<Queue>> {
  return new Promise((resolve, reject) => {
    const all = checkQueues(queues);
    const { signal, timeout, priority, tryFirst } = checkOptions(options);
    const order = all.every((queue) => sourceOf(queue).isOrdered);
    const checked = checkWaitOptions(
      { signal, timeout, priority, tryFirst },
      { order, timeout: Infinity },
    );
    // The checked timeout is not passed on, because a missing timeout is left to each queue's default.
    const each = { ...checked, timeout };
    throwIfAborted(signal, tryFirst);

    const ready = all.find((queue) => queue.count > 0 && !sourceOf(queue).isAwaited);
    const asked = ready ? [ready] : all;
    const waiting = new Map<Queue, Waiter>();
    const failures: unknown[] = [];
    let openCount = asked.length;
    let refusal: Error | undefined;
    let isDecided = false;

    const withdrawAll = (): void => {
      if (isDecided) return;
      isDecided = true;
      withdrawals.add(() => {
        for (const [queue, waiter] of waiting) sourceOf(queue).withdraw(waiter);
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
        // The withdrawal of this read may be waiting for its turn. The item is then the next reader's.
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
      onRefuse: (error) => (refusal = error),
    });
    const onFailure = (reason: unknown): void => {
      if (refusal && reason === refusal) rejectShowingCaller(refusal, resolve, reject);
      else if (reason !== WITHDRAWN) reject(reason);
    };

    rejectIfAllEnded();
    for (const queue of asked) {
      sourceOf(queue).read(readOf(queue), each).catch(onFailure);
      // Neither waiting nor ended: it was served or refused, and that is the call's outcome.
      if (isDecided || !(waiting.has(queue) || queue.isAddingCompleted)) return withdrawAll();
    }
  });
}

const sourceOf = (queue: AnyQueue): Source<unknown> =>
  (queue as AsyncCollection<unknown>)[SOURCE]();

/** The queues, each once. */
function checkQueues<Queue>(queues: Iterable<Queue>): Queue[] {
  if (!queues?.[Symbol.iterator]) throw badArgument('queues', queues, 'an iterable of queues');
  const all = [...new Set(queues)];
  for (const queue of all) {
    if (!(SOURCE in Object(queue)))
      throw badArgument('each of queues', queue, 'a queue or a collection');
  }
  return all;
}
