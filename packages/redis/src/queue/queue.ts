import { AsyncResource } from 'node:async_hooks';
import { QueueCompletedError, type WaitOptions } from '@asyncex/core';
import { checkBatching, Primitive, type Queue } from '@asyncex/core/internal';
import type { RedisClient } from '../drivers/client.js';
import { Link } from '../connection/link.js';
import { tryOnce, waitOrTry } from '../connection/tries.js';
import type { RedisDelivery } from './delivery.js';
import { FailedItems, type RedisFailedItem } from './failed-items.js';
import { FailedSelection } from './failed-selection.js';
import { ItemFormat } from './items.js';
import {
  checkPlan,
  checkQueueOptions,
  checkUniqueness,
  type ProcessPlan,
  type RedisEnqueueOnceOptions,
  type RedisProcessBatchesOptions,
  type RedisProcessOptions,
  type RedisQueueOptions,
} from './options.js';
import { Processor } from './processor.js';
import { Producer } from './producer.js';
import { Receiver } from './receiver.js';
import { completedError, queueRoute, request, storedError, type QueueTarget } from './target.js';

/**
 * A producer/consumer queue that processes share through Redis. Producers wait while it is full,
 * and can mark its end. Each item is delivered at least once: it stays in Redis until a consumer
 * acknowledges it. Consume it with `process`, `processBatches` or `receive`. It is not iterable,
 * because an iterator cannot tell when the work on an item is done.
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
export class RedisProducerConsumerQueue<T> extends Primitive<'RedisProducerConsumerQueue'> {
  readonly #target: QueueTarget;
  readonly #format: ItemFormat<T>;
  readonly #producer: Producer;
  readonly #receiver: Receiver<T>;
  readonly #failed: FailedItems<T>;
  /** For each running `process` or `processBatches`, the queue of its waits. */
  readonly #processorWaits = new Set<Queue>();

  /**
   * Creates an object for the queue called `name` on `client`'s server. Nothing is sent until you
   * use it.
   */
  constructor(client: RedisClient, name: string, options?: RedisQueueOptions<T>) {
    const link = Link.of(client);
    const checked = checkQueueOptions(name, options);
    const { maxCount, resizable, lease, maxAttempts, retryDelay, needs, maxWaiters, timeout } =
      checked;
    super('RedisProducerConsumerQueue', { name, maxWaiters, timeout });
    this.#target = {
      link,
      route: queueRoute(name),
      context: this.waitContext,
      label: this.waitContext.label,
      lease,
      maxCount: `${resizable ? '~' : ''}${maxCount === Infinity ? 'none' : (maxCount ?? 'any')}`,
      maxAttempts: Math.min(maxAttempts, Number.MAX_SAFE_INTEGER),
      retryDelay,
      needs,
    };
    this.#format = new ItemFormat(checked.codec, checked.maxItemBytes);
    this.#producer = new Producer(this.#target);
    this.#receiver = new Receiver(this.#target, this.#format, this.#producer);
    this.#failed = new FailedItems(this.#target, this.#format);
  }

  /**
   * Adds an item, and waits for room if the queue is full. Resolves once the server and its
   * replicas have the item. Rejects with a `QueueCompletedError` once `completeAdding` has been
   * called.
   *
   * A cancelled wait rejects and adds nothing, unless the item has already been sent to Redis. In
   * that case the call waits for the server's answer, and resolves if the item was added. If no
   * answer comes within half a second, the call rejects, and the item may have been added. An item
   * that the replicas have yet to confirm counts as unanswered, but with `replicas: 'auto'` the call
   * waits a second longer for them.
   */
  async enqueue(item: T, options?: WaitOptions): Promise<void> {
    const checked = this.checkedOptions(options);
    const bytes = this.#format.encode(item);
    await waitOrTry(this.#target, checked, (isTry, limits) =>
      this.#producer.add(bytes, isTry, limits),
    );
  }

  /**
   * Adds an item unless the queue remembers `options.id`, and resolves with whether it added the
   * item. Adding the item makes the queue remember the id for `options.within` ms, in the same
   * atomic step. A call that adds nothing does not use up the id. This call waits, and is
   * cancelled, as `enqueue` is.
   * @example
   * ```ts
   * declare const pages: RedisProducerConsumerQueue<string>;
   * const isNew = await pages.enqueueOnce('/about', { id: '/about', within: Infinity });
   * ```
   */
  async enqueueOnce(item: T, options: RedisEnqueueOnceOptions): Promise<boolean> {
    const once = checkUniqueness(options);
    const checked = this.checkedOptions(options);
    const bytes = this.#format.encode(item);
    return waitOrTry(this.#target, checked, (isTry, limits) =>
      this.#producer.add(bytes, isTry, limits, once),
    );
  }

  /**
   * Adds an item without waiting for room, and resolves with whether it was added. The result is
   * false if the queue is full or completed, or if other producers are waiting for the room.
   * Rejects with a `TimeoutError` if the server does not answer within the time set by the `lease`
   * option.
   */
  async tryEnqueue(item: T): Promise<boolean> {
    const bytes = this.#format.encode(item);
    try {
      const isAdded = await tryOnce(this.#target.lease, (isTry, limits) =>
        this.#producer.add(bytes, isTry, limits),
      );
      return isAdded ?? false;
    } catch (error) {
      if (error instanceof QueueCompletedError) return false;
      throw error;
    }
  }

  /**
   * Marks the end of the queue, for every process. Later calls of `enqueue` reject, and so do the
   * calls that are waiting for room. Consumers finish once every item has been acknowledged or has
   * moved to the failed items, which `failed()` lists.
   *
   * If you pass an `error` other than `null`, consumers that reach the end get an error with the
   * same name, message and code. Only the first call has any effect. Only the constructor's
   * `timeout` option can cancel this call.
   */
  async completeAdding(error?: unknown): Promise<void> {
    const ending = error === undefined || error === null ? '' : storedError(error);
    await waitOrTry(this.#target, this.checkedOptions(undefined), (_, limits) =>
      this.#producer.complete(ending, limits),
    );
  }

  /**
   * Waits for an item, and returns it in a `RedisDelivery`, whose `ack` you must call when the item
   * is done. At the end of the queue, this rejects with the error that was passed to
   * `completeAdding`, or else with a `QueueCompletedError`. A cancelled wait rejects. It loses no
   * item, and does not count towards any item's `maxAttempts`.
   */
  async receive(options?: WaitOptions): Promise<RedisDelivery<T>> {
    const caller = new AsyncResource('RedisProducerConsumerQueue');
    const [delivery] = await waitOrTry(
      this.#target,
      this.checkedOptions(options),
      (isTry, limits) => this.#receiver.take({ count: 1, isTry, style: 'receive', caller }, limits),
    );
    if (!delivery) throw completedError(this.#target, undefined);
    return delivery;
  }

  /**
   * Calls `fn` for each item until the end of the queue, with at most `options.concurrency` calls
   * running at once. If a call resolves, its item is acknowledged. If a call rejects, its item is
   * tried again after the queue's `retryDelay`, until the item has had `maxAttempts` attempts in
   * all. Other items go meanwhile, except with a concurrency of 1, which keeps the queue's order.
   * While calls keep failing, the consumer slows down.
   *
   * The signal that `fn` receives aborts if the item's lease may have been lost. If you cancel
   * `process`, it takes no more items, waits for the running calls, and then rejects.
   */
  async process(
    fn: (value: T, signal: AbortSignal) => unknown,
    options?: RedisProcessOptions<T>,
  ): Promise<void> {
    const workOf = ([first]: readonly { value: T }[]): T => first!.value;
    await this.#run(checkPlan(this.#target, { max: 1, linger: 0, workOf }, fn, options));
  }

  /**
   * Like `process`, but calls `fn` with arrays of 1 to `max` items. If a call resolves, all its
   * items are acknowledged. If a call rejects, each of its items uses up an attempt, and is tried
   * again in an array by itself. So a bad item takes no other item with it to the failed items,
   * unless `maxAttempts` is 1.
   *
   * If you cancel this call, it gives back the items that it has not started, waits for the running
   * calls, and then rejects.
   */
  async processBatches(
    max: number,
    fn: (values: T[], signal: AbortSignal) => unknown,
    options?: RedisProcessBatchesOptions<T>,
  ): Promise<void> {
    const linger = checkBatching(max, options);
    const workOf = (batch: readonly { value: T }[]): T[] => batch.map(({ value }) => value);
    await this.#run(checkPlan(this.#target, { max, linger, workOf }, fn, options));
  }

  /**
   * Iterates over the items that had failed when the iteration began, oldest first, without
   * removing them. Throws a `TimeoutError` if the server does not answer within the time set by the
   * `lease` option.
   */
  failed(): AsyncIterableIterator<RedisFailedItem<T>> {
    return this.#failed.list();
  }

  /**
   * Moves failed items to the back of the queue, where they get all their attempts again. Resolves
   * with how many items it moved. It waits for room, except on a completed queue, where it moves
   * only as many as fit. A cancelled call rejects: the items that it has moved stay in the queue,
   * and the rest stay failed.
   * @param ids The ids that `failed()` gave, or `'all'` for every item that has failed so far.
   */
  async retryFailed(ids: readonly string[] | 'all', options?: WaitOptions): Promise<number> {
    return this.#failed.retry(new FailedSelection(ids), this.checkedOptions(options));
  }

  /**
   * Deletes failed items permanently, and resolves with how many it deleted. Rejects with a
   * `TimeoutError` if the server does not answer within the time set by the `lease` option, and may
   * then have deleted only some of the items.
   * @param ids The ids that `failed()` gave, or `'all'` for every item that has failed so far.
   */
  async removeFailed(ids: readonly string[] | 'all'): Promise<number> {
    return this.#failed.remove(new FailedSelection(ids));
  }

  /**
   * Counts the items that are waiting, being worked on and failed, across all processes. An item
   * that waits for a retry counts in `readyCount`. Rejects with a `TimeoutError` if the server does
   * not answer within the time set by the `lease` option.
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
   * Deletes the queue, with its items and ids, even if this object's `maxCount` differs from
   * the stored one. The name then refers to a new, empty queue. Items that consumers are working on
   * are deleted too, and their signals abort with a `LeaseLostError`. Pending waits continue on the
   * new queue. But if the old queue was already completed and empty, every other object that has
   * been consuming from it is still told, once, that it has ended.
   *
   * Rejects with a `TimeoutError` if the server does not answer one of this call's two commands
   * within the time set by the `lease` option. The queue may have been deleted even then.
   */
  async delete(): Promise<void> {
    const id = this.#target.link.newId();
    const { status } = await request(this.#target, 'delete', { id, terms: 'mark' });
    if (status === 'marked') await request(this.#target, 'delete', { id, terms: 'finish' });
    this.#receiver.leaveRun();
  }

  /** @internal */
  inspectState(): object {
    return { lease: this.#target.lease };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [
      this.#producer.offers.queue,
      this.#receiver.requests.queue,
      ...this.#processorWaits,
      ...this.#failed.queues,
    ];
  }

  async #run<Work>(plan: ProcessPlan<T, Work>): Promise<void> {
    const processor = new Processor(this.#receiver, this.#target, plan);
    const waits = processor.waits as Queue;
    this.#processorWaits.add(waits);
    try {
      await processor.run();
    } finally {
      this.#processorWaits.delete(waits);
    }
  }
}
