import { QueueCompletedError, type WaitOptions } from '@asyncex/core';
import { checkWaitOptions, Primitive, type Queue } from '@asyncex/core/internal';
import type { RedisClient } from '../drivers/client.js';
import { Link } from '../connection/link.js';
import { waitOrTry } from '../connection/wait-or-try.js';
import type { Delivery, RedisDelivery } from './delivery.js';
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
import {
  checkBound,
  completedError,
  loadError,
  queueRoute,
  storedError,
  type QueueTarget,
} from './target.js';
import { Values } from './values.js';

/** How many failed items are read at a time. */
const PAGE_SIZE = 32;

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
  readonly #processors = new Set<Processor<T>>();

  /** Refers to the queue called `name` on `client`'s server. It sends nothing until it is used. */
  constructor(client: RedisClient, name: string, options?: RedisQueueOptions<T>) {
    const link = Link.of(client);
    const { maxCount, lease, maxAttempts, codec, maxItemBytes, maxWaiters, timeout } =
      checkQueueOptions(name, options);
    super('RedisProducerConsumerQueue', { name, maxWaiters, timeout });
    this.#target = {
      link,
      route: queueRoute(name),
      context: this.waitContext,
      label: this.waitContext.label,
      lease,
      maxCount: maxCount === Infinity ? 'none' : `${maxCount ?? 'any'}`,
      maxAttempts: Math.min(maxAttempts, Number.MAX_SAFE_INTEGER),
    };
    this.#format = new ItemFormat(codec, maxItemBytes);
    this.#producer = new Producer(this.#target);
    this.#receiver = new Receiver(this.#target, this.#format);
  }

  /**
   * Adds an item, waiting for room, and resolves once the server has it. Rejects with
   * `QueueCompletedError` once adding is completed. A cancelled wait rejects and adds nothing. If the
   * item is already on its way, the server's answer decides; with none in half a second it rejects,
   * and the item may have been added.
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
    const [delivery] = await this.#takeOne(options);
    if (!delivery) throw completedError(this.#target, undefined);
    return delivery;
  }

  /**
   * Calls `fn` for each item, `concurrency` at a time, until the end of the queue. An item is
   * acknowledged when its call resolves, and fails when it rejects. `fn`'s signal is the delivery's.
   * Cancelling takes no more items, waits for the running calls and then rejects.
   */
  async process(
    fn: (value: T, signal: AbortSignal) => unknown,
    options?: RedisProcessOptions<T>,
  ): Promise<void> {
    const { label, context } = this.#target;
    const processor = new Processor(this.#receiver, context, checkPlan(label, fn, options));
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
    return new Values(this.#receiver, (onWait) => this.#takeOne(options, onWait));
  }

  /** The same as `consume()`. Leaving the loop cancels its wait. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume();
  }

  /**
   * Iterates over the items that were set aside, oldest first, each with its last error, and leaves
   * them there. `value` is `undefined` if `bytes` do not decode. It times out as `status` does.
   */
  async *failed(): AsyncIterableIterator<{
    value: T | undefined;
    error: Error;
    bytes: Uint8Array;
  }> {
    for (let after: string | undefined = '0-0'; after;) {
      const { words, items } = await this.#request('failed', `${after} ${PAGE_SIZE}`);
      for (let i = 0; i < items.length; i += 2) {
        const bytes = items[i]!;
        const error = loadError(items[i + 1]!)!;
        yield { value: this.#tryDecode(bytes), error, bytes: new Uint8Array(bytes) };
      }
      after = words[0];
    }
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
    const [ready, active, failed, completed] = (await this.#request('status')).words;
    return {
      readyCount: Number(ready),
      activeCount: Number(active),
      failedCount: Number(failed),
      isAddingCompleted: completed === '1',
    };
  }

  /**
   * Removes all of its keys, whatever its `maxCount`. The name is then a new, empty queue: deliveries
   * lose their leases, and waits go on there. It times out as `status` does.
   */
  async delete(): Promise<void> {
    await this.#request('delete');
  }

  /** @internal */
  inspectState(): object {
    return { lease: this.#target.lease };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    const slots = [...this.#processors].map((processor) => processor.slots);
    return [this.#producer.offers, this.#receiver.requests, ...slots];
  }

  #tryDecode(bytes: Buffer): T | undefined {
    try {
      return this.#format.decode(bytes);
    } catch {
      return undefined;
    }
  }

  #takeOne(
    options: WaitOptions | undefined,
    onWait?: TakeRequest['onWait'],
  ): Promise<Delivery<T>[]> {
    return waitOrTry(this.#target.label, this.checkedOptions(options), (action, limits) =>
      this.#receiver.take({ count: 1, isTry: action === 'try', onWait }, limits),
    );
  }

  async #request(action: string, terms = ''): Promise<{ words: string[]; items: Buffer[] }> {
    const { link, route, label, lease, maxCount } = this.#target;
    const command = link.send(route, `${action} - ${maxCount} ${terms}`, []);
    const reply = await link.within(lease, label, command);
    checkBound(this.#target, reply);
    return { words: reply.slice(1), items: command.replyItems! };
  }
}
