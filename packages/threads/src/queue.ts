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
} from '@asyncex/core/internal';
import { QueueMemory, queueWords } from './memory/queue-memory.js';
import { ringWords } from './memory/ring.js';
import { QueueEnds, type SharedRead } from './queue-ends.js';
import { BUILD_ID } from './runtime/build-id.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

const KIND = 'SharedProducerConsumerQueue';
/**
 * Each cell of the ring buffer is one 32-bit word, which holds both a buffer number and a count of
 * how often the ring has wrapped around. A larger queue would leave too few bits for that count.
 * See ring.ts.
 */
const MAX_ITEMS = 2 ** 24;
const MAX_BYTES = 2 ** 31 - 2 ** 20;

/** The options of {@link SharedProducerConsumerQueue}. */
export interface SharedQueueOptions<T> extends SharedOptions {
  /** The most items that the queue can hold, from 1 to 2^24. Default 1,024. */
  maxCount?: number | undefined;
  /** The most bytes that an encoded item may have. Default 1,024. */
  maxItemBytes?: number | undefined;
  /** Turns items into bytes and back. Without a codec, items must be `Uint8Array`s. */
  codec?: Codec<T> | undefined;
  /** The items that the queue starts with. There may be no more than `maxCount`. */
  items?: Iterable<T> | undefined;
}

/**
 * The key of the getter for a queue's `QueueEnds`, which holds its waiting producers and consumers.
 * `from` also uses this key as a constructor option, so that a new object shares that `QueueEnds`.
 */
const ENDS: unique symbol = /* @__PURE__ */ Symbol.for(`asyncex.queueEnds.${BUILD_ID}`);

/**
 * A first-in, first-out queue of fixed size, which any number of threads can share. Each item
 * reaches exactly one consumer.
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

  /** Creates a queue, and allocates all of its memory at once. */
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

  /**
   * Opens the queue on this thread, from the `handle` that another thread sent. The handle does not
   * include the codec, so pass the codec again.
   */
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
    // Each call to `from` returns a new object, so that each caller can choose its own codec. The
    // objects share everything else.
    const shared = { ...SharedProducerConsumerQueue.optionsOf(handle), codec, [ENDS]: first[ENDS] };
    return new SharedProducerConsumerQueue(shared);
  }

  /** How many of this thread's async waits are pending. */
  override get waiterCount(): number {
    const { owner } = this.#ends;
    return owner === this ? super.waiterCount : owner.waiterCount;
  }

  /**
   * Rejects this thread's pending async waits with `reason`, which is an `AbortError` by default.
   * @returns How many waits were rejected.
   */
  override cancelWaiters(reason?: unknown): number {
    const { owner } = this.#ends;
    return owner === this ? super.cancelWaiters(reason) : owner.cancelWaiters(reason);
  }

  /**
   * How many items are in the queue. The items of producers that are still waiting are not counted.
   */
  get count(): number {
    return this.#queueMemory.ring.count;
  }

  /** Whether any thread has called `completeAdding`. */
  get isAddingCompleted(): boolean {
    return this.#queueMemory.ring.isSealed;
  }

  /**
   * Adds a copy of `item`, and waits for room if the queue is full. Rejects with a
   * `QueueCompletedError` once `completeAdding` has been called, and with a `RangeError` if the
   * item is larger than `maxItemBytes`. A cancelled wait rejects and adds nothing.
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

  /** Like `enqueue`, but blocks the thread. A call that times out throws and adds nothing. */
  enqueueSync(item: T, options?: SyncWaitOptions): void {
    this.#ends.producers.waitSync({ bytes: this.#encode(item) }, options);
  }

  /**
   * Adds a copy of `item` without waiting. Returns false if the queue is completed, or if `enqueue`
   * would have to wait.
   */
  tryEnqueue(item: T): boolean {
    return this.#ends.producers.tryWait({ bytes: this.#encode(item), isTry: true }) === true;
  }

  /**
   * Takes the next item, and waits for one if the queue is empty. Once the queue is completed and
   * empty, this rejects with the error that was passed to `completeAdding`, or else with a
   * `QueueCompletedError`. A cancelled wait rejects and takes no item.
   */
  dequeue(options?: WaitOptions): Promise<Awaited<T>> {
    return this.#ends.consumers.waitPaced(this.#read, options) as Promise<Awaited<T>>;
  }

  /** Like `dequeue`, but blocks the thread. A call that times out throws and takes no item. */
  dequeueSync(options?: SyncWaitOptions): T {
    return this.#ends.consumers.waitSync(this.#read, options) as T;
  }

  /**
   * Takes the next item without waiting, and returns it as `{ value }`. Returns `undefined` if the
   * queue is empty, or if another thread has been waiting for an item for more than 1 ms.
   */
  tryDequeue(): { value: T } | undefined {
    return this.#ends.consumers.tryWait(this.#tryRead) as { value: T } | undefined;
  }

  /**
   * Resolves with true when the queue has an item. Once the queue is completed and empty, this
   * rejects with the error that was passed to `completeAdding`, or else resolves with false. This
   * call takes no item, so another consumer may take the item first. A cancelled wait rejects.
   */
  outputAvailable(options?: WaitOptions): Promise<boolean> {
    return this.#ends.watchers.waitPaced(undefined, options);
  }

  /** Like `outputAvailable`, but blocks the thread. A call that times out throws. */
  outputAvailableSync(options?: SyncWaitOptions): boolean {
    return this.#ends.watchers.waitSync(undefined, options);
  }

  /**
   * Marks the end of the queue, on every thread. Later enqueues fail, but consumers can still take
   * the remaining items. If you pass an `error`, consumers get it after the last item. On other
   * threads, they get a copy with the same name, message and code. Only the first call has any
   * effect.
   */
  completeAdding(error?: unknown): void {
    this.memory.checkOpen();
    // Node's callbacks pass `null` to mean "no error".
    this.#ends.complete(error ?? undefined);
  }

  /**
   * Iterates over the items until the queue is completed and empty. `options` apply separately to
   * the wait for each item. A cancelled wait throws from the loop. Leaving the loop early loses no
   * item and leaves the queue open.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    const { consumers } = this.#ends;
    const read = this.#readStep((waiter) => consumer.onWait(waiter));
    const consumer: Consumer<T> = new Consumer(
      () => consumers.waitPaced(read, options) as Promise<Step<T>>,
      // Cancel the newest read first. Cancelling the oldest would move the next read to the front
      // of the line, where it could take an item that has just arrived, and that item would be
      // lost.
      (waiters) => waiters.reverse().forEach((waiter) => consumers.cancel(waiter, WITHDRAWN)),
    );
    return consumer;
  }

  /** Like `consume`, but blocks the thread. A wait that times out throws from the loop. */
  *consumeSync(options?: SyncWaitOptions): IterableIterator<T> {
    const read = this.#readStep();
    for (;;) {
      const step = this.#ends.consumers.waitSync(read, options) as IteratorResult<T>;
      if (step.done) return;
      yield step.value;
    }
  }

  /**
   * Lets `for await` iterate over the queue, as `consume()` does. Leaving the loop cancels its
   * pending wait.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume()[Symbol.asyncIterator]();
  }

  /** @internal */
  get [ENDS](): QueueEnds {
    return this.#ends;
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
