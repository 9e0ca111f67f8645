import { QueueCompletedError, type WaitOptions } from '@asyncex/core';
import { checkWaitOptions, Primitive, type Queue } from '@asyncex/core/internal';
import type { RedisClient } from '../drivers/client.js';
import { Link } from '../connection/link.js';
import { waitOrTry } from '../connection/wait-or-try.js';
import type { Delivery, RedisDelivery } from './delivery.js';
import { FailedItems, type RedisFailedItem } from './failed-items.js';
import { FailedSelection } from './failed-selection.js';
import { ItemFormat } from './items.js';
import {
  checkPlan,
  checkQueueOptions,
  type RedisProcessOptions,
  type RedisQueueOptions,
} from './options.js';
import { Processor } from './processor.js';
import { Producer } from './producer.js';
import { Receiver, type TakeRequest } from './receiver.js';
import { completedError, queueRoute, request, storedError, type QueueTarget } from './target.js';
import { Values } from './values.js';

/**
 * A producer/consumer queue across machines, with back-pressure and an end. Delivery is at least once:
 * an item is on a lease until it is acknowledged.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const jobs = new RedisProducerConsumerQueue<string>(client, 'thumbnails', { maxCount: 1000 });
 * await jobs.enqueue('cat.png');
 * await jobs.completeAdding();
 * // On any number of machines:
 * await jobs.process((file) => console.log('Resizing', file), { concurrency: 8 });
 * ```
 */
export class RedisProducerConsumerQueue<T>
  extends Primitive<'RedisProducerConsumerQueue'>
  implements AsyncIterable<T>
{
  readonly #target: QueueTarget;
  readonly #format: ItemFormat<T>;
  readonly #producer: Producer;
  readonly #receiver: Receiver<T>;
  readonly #failed: FailedItems<T>;
  readonly #processors = new Set<Processor<T>>();

  /** Refers to the queue called `name` on `client`'s server. It sends nothing until it is used. */
  constructor(client: RedisClient, name: string, options?: RedisQueueOptions<T>) {
    const link = Link.of(client);
    const checked = checkQueueOptions(name, options);
    const { maxCount, resizable, lease, maxAttempts, replicas, maxWaiters, timeout } = checked;
    super('RedisProducerConsumerQueue', { name, maxWaiters, timeout });
    this.#target = {
      link,
      route: queueRoute(name),
      context: this.waitContext,
      label: this.waitContext.label,
      lease,
      maxCount: `${resizable ? '~' : ''}${maxCount === Infinity ? 'none' : (maxCount ?? 'any')}`,
      maxAttempts: Math.min(maxAttempts, Number.MAX_SAFE_INTEGER),
      replicas,
    };
    this.#format = new ItemFormat(checked.codec, checked.maxItemBytes);
    this.#producer = new Producer(this.#target);
    this.#receiver = new Receiver(this.#target, this.#format);
    this.#failed = new FailedItems(this.#target, this.#format);
  }

  /**
   * Adds an item, waiting for room, and resolves once the server has it. Rejects with
   * `QueueCompletedError` once adding is completed. A cancelled wait rejects and adds nothing. If the
   * item is already on its way, the server's answer decides; with none in half a second it rejects,
   * and the item may have been added. With `replicas`, so may an item that they have yet to confirm.
   */
  async enqueue(item: T, options?: WaitOptions): Promise<void> {
    const checked = this.checkedOptions(options);
    const bytes = this.#format.encode(item);
    await waitOrTry(this.#target.label, checked, (action, limits) =>
      this.#producer.add(bytes, action, limits),
    );
  }

  /**
   * Adds an item if there is room that nobody waits for and adding is not completed, and says whether
   * it did. If the server does not answer within one lease, it rejects with a `TimeoutError`.
   */
  async tryEnqueue(item: T): Promise<boolean> {
    const bytes = this.#format.encode(item);
    const limits = checkWaitOptions({ timeout: this.#target.lease });
    try {
      return (await this.#producer.add(bytes, 'try', limits)) ?? false;
    } catch (error) {
      if (error instanceof QueueCompletedError) return false;
      throw error;
    }
  }

  /**
   * Refuses further items, those of waiting producers too, in every process. Consumers end once each
   * item is acknowledged or set aside. Given an `error` other than `null`, they get an error with its
   * name, message and code. The first call counts. Only the constructor's `timeout` cancels it.
   */
  async completeAdding(error?: unknown): Promise<void> {
    const ending = error === undefined || error === null ? '' : storedError(error);
    await waitOrTry(this.#target.label, this.checkedOptions(undefined), (_, limits) =>
      this.#producer.complete(ending, limits),
    );
  }

  /**
   * Waits for an item and takes it on a lease. At the end of the queue it rejects with the error given
   * to `completeAdding`, or else `QueueCompletedError`. A cancelled wait rejects, loses no item and
   * spends no attempt.
   */
  async receive(options?: WaitOptions): Promise<RedisDelivery<T>> {
    const [delivery] = await this.#takeOne({ isContinuous: false }, options);
    if (!delivery) throw completedError(this.#target, undefined);
    return delivery;
  }

  /**
   * Calls `fn` for each item, `concurrency` at a time, until the end of the queue. An item is
   * acknowledged when its call resolves, and fails when it rejects. A run of failures slows the
   * consumer down until its next success. `fn`'s signal aborts if the item's lease may be lost.
   * Cancelling takes no more items, waits for the running calls and then rejects.
   */
  async process(
    fn: (value: T, signal: AbortSignal) => unknown,
    options?: RedisProcessOptions<T>,
  ): Promise<void> {
    const plan = checkPlan(this.#target.label, fn, options);
    const processor = new Processor(this.#receiver, this.#target, plan);
    this.#processors.add(processor);
    try {
      await processor.run();
    } finally {
      this.#processors.delete(processor);
    }
  }

  /**
   * Iterates until the end of the queue, applying `options` to each item's wait. Asking for the next
   * item acknowledges the last. Leaving the loop returns it to the queue, with its attempt unspent.
   * A cancelled wait throws from the loop.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    return new Values(this.#receiver, (onWait) =>
      this.#takeOne({ isContinuous: true, onWait }, options),
    );
  }

  /** The same as `consume()`. Leaving the loop cancels its wait. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume();
  }

  /**
   * Iterates over the items that had failed when the iteration began, oldest first, and leaves them
   * where they are. It times out as `status` does.
   */
  failed(): AsyncIterableIterator<RedisFailedItem<T>> {
    return this.#failed.list();
  }

  /**
   * Moves failed items to the back of the queue, with all their attempts, and resolves with how many it
   * moved. It waits for room, except on a completed queue, where it moves only what fits. If it is
   * cancelled, it rejects: the items that it has moved stay in the queue, and the rest stay failed.
   * @param ids The ids that `failed()` gave, or `'all'` for every item that has failed so far.
   */
  async retryFailed(ids: readonly string[] | 'all', options?: WaitOptions): Promise<number> {
    return this.#failed.retry(new FailedSelection(ids), this.checkedOptions(options));
  }

  /**
   * Deletes failed items for good, and resolves with how many it deleted. It times out as `status`
   * does, and may then have deleted some of them.
   * @param ids The ids that `failed()` gave, or `'all'` for every item that has failed so far.
   */
  async removeFailed(ids: readonly string[] | 'all'): Promise<number> {
    return this.#failed.remove(new FailedSelection(ids));
  }

  /**
   * How many items wait, are on a lease and were set aside, in all processes. If the server does not
   * answer within one lease, it rejects with a `TimeoutError`.
   */
  async status(): Promise<{
    readyCount: number;
    activeCount: number;
    failedCount: number;
    isAddingCompleted: boolean;
  }> {
    const [ready, active, failed, completed] = (await request(this.#target, 'status')).words;
    return {
      readyCount: Number(ready),
      activeCount: Number(active),
      failedCount: Number(failed),
      isAddingCompleted: completed === '1',
    };
  }

  /**
   * Removes all of its keys, whatever its `maxCount`. The name is then a new, empty queue: deliveries
   * lose their leases, and waits go on there. But if the queue had reached its end, consumers that were
   * waiting still get that end. It times out as `status` does.
   */
  async delete(): Promise<void> {
    await request(this.#target, 'delete');
  }

  /** @internal */
  inspectState(): object {
    return { lease: this.#target.lease };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    const processors = [...this.#processors].map((processor) => processor.waits);
    return [this.#producer.offers, this.#receiver.requests, ...processors, ...this.#failed.queues];
  }

  #takeOne(
    terms: Pick<TakeRequest, 'isContinuous' | 'onWait'>,
    options: WaitOptions | undefined,
  ): Promise<Delivery<T>[]> {
    return waitOrTry(this.#target.label, this.checkedOptions(options), (action, limits) =>
      this.#receiver.take({ count: 1, isTry: action === 'try', ...terms }, limits),
    );
  }
}
