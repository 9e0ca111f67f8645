import type { WaitOptions } from '@asyncex/core';
import {
  badArgument,
  bytesCodec,
  checkCount,
  checkMethods,
  checkOptions,
  Consumer,
  done,
  encodeItem,
  WITHDRAWN,
  type Codec,
  type Step,
  type WaitContext,
} from '@asyncex/core/internal';
import { QueueMemory, queueWords } from './memory/queue-memory.js';
import { ringWords } from './memory/ring.js';
import { QueueEnds, type SharedRead } from './queue-ends.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

const KIND = 'SharedProducerConsumerQueue';
/** Leaves a cell word enough bits to count laps. */
const MAX_ITEMS = 2 ** 24;
const MAX_BYTES = 2 ** 31 - 2 ** 20;

/** The options of {@link SharedProducerConsumerQueue}. */
export interface SharedQueueOptions<T> extends SharedOptions {
  /** The most items it holds, from 1 to 2^24. Default 1,024. */
  maxCount?: number | undefined;
  /** The most bytes that an encoded item may have. Default 1,024. */
  maxItemBytes?: number | undefined;
  /** Turns items into bytes and back. Without one, items are `Uint8Array`s. */
  codec?: Codec<T> | undefined;
  /** The items it starts with, no more than `maxCount`. */
  items?: Iterable<T> | undefined;
}

/** The member that gives a queue's ends, and the option by which `from` shares them with another object. */
const ENDS: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.queueEnds');

/**
 * A bounded queue between any number of threads. Each item reaches exactly one consumer, in order.
 * @example
 * ```ts
 * const jobs = new SharedProducerConsumerQueue({ codec: utf8Codec });
 * await jobs.enqueue('a.png');
 * // On any thread that was sent the handle:
 * console.log(await SharedProducerConsumerQueue.from(jobs.handle, { codec: utf8Codec }).dequeue());
 * ```
 */
export class SharedProducerConsumerQueue<T = Uint8Array>
  extends SharedPrimitive<'SharedProducerConsumerQueue'>
  implements AsyncIterable<T>
{
  readonly #queueMemory: QueueMemory;
  readonly #ends: QueueEnds;
  readonly #codec: Codec<T>;
  readonly #read: SharedRead<T> = { item: (bytes) => this.#codec.decode(bytes) };
  readonly #tryRead: SharedRead<{ value: T } | undefined> = {
    item: (bytes) => ({ value: this.#codec.decode(bytes) }),
    end: () => undefined,
    isQuiet: true,
  };

  /** Makes a queue. All of its memory is set aside now. */
  constructor(options?: SharedQueueOptions<T>) {
    const {
      codec = bytesCodec as Codec<T>,
      items = [],
      maxCount = 1024,
      maxItemBytes = 1024,
    } = checkOptions(options);
    checkMethods('codec', codec, ['encode', 'decode']);
    if (!items?.[Symbol.iterator]) throw badArgument('items', items, 'iterable');
    checkCount('maxCount', maxCount, 1, MAX_ITEMS);
    checkCount('maxItemBytes', maxItemBytes, 0, MAX_BYTES);
    const shape = { maxCount, maxItemBytes };
    const words = (maxThreads: number): number => {
      if (4 * ringWords(shape, maxThreads) <= MAX_BYTES) return queueWords(shape, maxThreads);
      throw new RangeError(
        `(maxCount + maxThreads) * maxItemBytes must stay under 2 GiB; got (${maxCount} + ${maxThreads}) * ${maxItemBytes}`,
      );
    };
    super(KIND, options, { words, queues: 3, options: shape });
    this.#codec = codec;
    this.#queueMemory = this.mechanism(QueueMemory, shape);
    this.#ends =
      (options as { [ENDS]?: QueueEnds })?.[ENDS] ?? new QueueEnds(this, this.#queueMemory);
    try {
      const list = [...items];
      checkCount('the number of items', list.length, 0, maxCount);
      for (const item of list) this.tryEnqueue(item);
    } catch (error) {
      super.close();
      throw error;
    }
  }

  /** An object for the queue that `handle` stands for. A codec cannot travel, so give it again. */
  static from<T = Uint8Array>(
    handle: SharedHandle<'SharedProducerConsumerQueue'>,
    options?: Pick<SharedQueueOptions<T>, 'codec'>,
  ): SharedProducerConsumerQueue<T> {
    const { codec } = checkOptions(options);
    if (codec !== undefined) checkMethods('codec', codec, ['encode', 'decode']);
    const first = SharedProducerConsumerQueue.open(
      KIND,
      handle,
      (its) => new SharedProducerConsumerQueue(its),
    );
    // Each call gets an object of its own, for its codec. All else is shared with the first.
    const shared = { ...SharedProducerConsumerQueue.optionsOf(handle), codec, [ENDS]: first[ENDS] };
    return new SharedProducerConsumerQueue(shared);
  }

  /** How many of this thread's async waits are pending. */
  override get waiterCount(): number {
    const { owner } = this.#ends;
    return owner === this ? super.waiterCount : owner.waiterCount;
  }

  /**
   * Rejects this thread's async waiters with `reason`, by default an `AbortError`.
   * @returns How many waiters it rejected.
   */
  override cancelWaiters(reason?: unknown): number {
    const { owner } = this.#ends;
    return owner === this ? super.cancelWaiters(reason) : owner.cancelWaiters(reason);
  }

  /** How many items it holds. Those of waiting producers are not counted. */
  get count(): number {
    return this.#queueMemory.ring.count;
  }

  /** Whether any thread has called `completeAdding`. */
  get isAddingCompleted(): boolean {
    return this.#queueMemory.ring.isSealed;
  }

  /**
   * Adds a copy of `item`, waiting for room. Rejects with `QueueCompletedError` once adding is
   * completed, and with `RangeError` if it is too large. A cancelled wait rejects and adds nothing.
   */
  enqueue(item: T, options?: WaitOptions): Promise<void> {
    try {
      return this.#ends.producers.waitPaced(
        { bytes: this.#encode(item) },
        options,
      ) as Promise<never>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The same as `enqueue`, but blocking. A call that times out throws and adds nothing. */
  enqueueSync(item: T, options?: SyncWaitOptions): void {
    this.#ends.producers.waitSync({ bytes: this.#encode(item) }, options);
  }

  /** Adds a copy of `item`, unless that would take waiting or adding is completed. */
  tryEnqueue(item: T): boolean {
    return this.#ends.producers.tryWait({ bytes: this.#encode(item), isTry: true }) === true;
  }

  /**
   * Takes the next item, waiting for one. Once completed and empty, rejects with the error given to
   * `completeAdding`, or else `QueueCompletedError`. A cancelled wait rejects and takes no item.
   */
  dequeue(options?: WaitOptions): Promise<Awaited<T>> {
    return this.#ends.consumers.waitPaced(this.#read, options) as Promise<Awaited<T>>;
  }

  /** The same as `dequeue`, but blocking. A call that times out throws and takes no item. */
  dequeueSync(options?: SyncWaitOptions): T {
    return this.#ends.consumers.waitSync(this.#read, options) as T;
  }

  /** Takes the next item, if there is one and no overdue consumer is about to. */
  tryDequeue(): { value: T } | undefined {
    return this.#ends.consumers.tryWait(this.#tryRead) as { value: T } | undefined;
  }

  /**
   * Waits until it sees an item (true), or until it is completed and empty (false). It takes nothing,
   * so another consumer may get there first. A cancelled wait rejects.
   */
  outputAvailable(options?: WaitOptions): Promise<boolean> {
    return this.#ends.watchers.waitPaced(undefined, options);
  }

  /** The same as `outputAvailable`, but blocking. A call that times out throws. */
  outputAvailableSync(options?: SyncWaitOptions): boolean {
    return this.#ends.watchers.waitSync(undefined, options);
  }

  /**
   * Refuses further items on every thread, and lets consumers drain the rest. Given an `error`, they
   * get it after the last item: other threads get its name, message and code. The first call counts.
   */
  completeAdding(error?: unknown): void {
    this.memory.checkOpen();
    // A Node callback says "no error" with `null`.
    this.#ends.complete(error ?? undefined);
  }

  /**
   * Iterates until it is completed and empty, applying `options` to each item's wait. A cancelled
   * wait throws from the loop. Leaving the loop loses no item and leaves the queue open.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    const { consumers } = this.#ends;
    const read = this.#readStep((waiter) => consumer.onWait(waiter));
    const consumer: Consumer<T> = new Consumer(
      () => consumers.waitPaced(read, options) as Promise<Step<T>>,
      // Last first: when the first waiter leaves, the next is served if an item has just arrived.
      (waiters) => waiters.reverse().forEach((waiter) => consumers.cancel(waiter, WITHDRAWN)),
    );
    return consumer;
  }

  /** The same as `consume`, but blocking. A wait that times out throws from the loop. */
  *consumeSync(options?: SyncWaitOptions): IterableIterator<T> {
    const read = this.#readStep();
    for (;;) {
      const step = this.#ends.consumers.waitSync(read, options) as IteratorResult<T>;
      if (step.done) return;
      yield step.value;
    }
  }

  /** The same as `consume()`. Leaving the loop cancels its wait. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume();
  }

  /** @internal */
  get [ENDS](): QueueEnds {
    return this.#ends;
  }

  /**
   * The name that earlier releases use for `waitContext`. If such a release opens this queue on this
   * thread, its object reads this getter.
   * @internal
   */
  get queueGroup(): WaitContext {
    return this.waitContext;
  }

  /** @internal */
  protected ownState(): object {
    const { ring, shape } = this.#queueMemory;
    return { count: ring.count, maxCount: shape.maxCount, isAddingCompleted: ring.isSealed };
  }

  #readStep(onWait?: SharedRead<unknown>['onWait']): SharedRead<Step<T>> {
    return {
      item: (bytes) => ({ value: this.#codec.decode(bytes), done: false }),
      end: done,
      onWait,
    };
  }

  #encode(item: T): Uint8Array {
    return encodeItem(this.#codec, item, this.#queueMemory.shape.maxItemBytes);
  }
}
