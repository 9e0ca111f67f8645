import type { WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkCount,
  checkMethods,
  checkOptions,
  INSPECT,
  type InspectArguments,
} from '@asyncex/core/internal';
import type {
  SharedHandle,
  SharedOptions,
  SyncWaitOptions,
  WatchedWorker,
} from '@asyncex/core/shared';
import { ByteQueue, type Read } from './byte-queue.js';
import { bytesCodec, type Codec } from './codecs.js';
import { SharedConsumer, stepRead } from './consumer.js';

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

/** The option by which `from` gives the constructor a queue that exists already. */
const QUEUE = /* @__PURE__ */ Symbol();

const isBytes = (value: unknown): value is Uint8Array =>
  // The tag recognises an array from another realm.
  value instanceof Uint8Array || (value as Uint8Array)?.[Symbol.toStringTag] === 'Uint8Array';

/** A bounded queue between any number of threads. Each item reaches exactly one consumer, in order. */
export class SharedProducerConsumerQueue<T = Uint8Array> implements AsyncIterable<T> {
  readonly #queue: ByteQueue;
  readonly #codec: Codec<T>;
  readonly #read: Read<T> = { item: (bytes) => this.#codec.decode(bytes) };
  readonly #tryRead: Read<{ value: T } | undefined> = {
    item: (bytes) => ({ value: this.#codec.decode(bytes) }),
    end: () => undefined,
    isQuiet: true,
  };

  /** Makes a queue. All of its memory is set aside now. */
  constructor(options?: SharedQueueOptions<T>) {
    const { codec = bytesCodec as Codec<T>, items = [] } = checkOptions(options);
    checkMethods('codec', codec, ['encode', 'decode']);
    if (!items?.[Symbol.iterator]) throw badArgument('items', items, 'iterable');
    this.#codec = codec;
    this.#queue = (options as { [QUEUE]?: ByteQueue })?.[QUEUE] ?? new ByteQueue(options);
    const list = [...items];
    checkCount('the number of items', list.length, 0, this.#queue.shape.maxCount);
    for (const item of list) this.tryEnqueue(item);
  }

  /** An object for the queue that `handle` stands for. A codec cannot travel, so give it again. */
  static from<T = Uint8Array>(
    handle: SharedHandle<'SharedProducerConsumerQueue'>,
    options?: Pick<SharedQueueOptions<T>, 'codec'>,
  ): SharedProducerConsumerQueue<T> {
    const { codec } = checkOptions(options);
    if (codec !== undefined) checkMethods('codec', codec, ['encode', 'decode']);
    const opened = { codec, [QUEUE]: ByteQueue.from(handle) };
    return new SharedProducerConsumerQueue(opened);
  }

  /** The `name` option. */
  get name(): string | undefined {
    return this.#queue.name;
  }

  /** How many of this thread's async waits are pending. */
  get waiterCount(): number {
    return this.#queue.waiterCount;
  }

  /** Plain data that stands for this queue. Any number of threads can pass it to `from`. */
  get handle(): SharedHandle<'SharedProducerConsumerQueue'> {
    return this.#queue.handle;
  }

  /** The id under which other threads `reclaim` this one. */
  get threadId(): number {
    return this.#queue.threadId;
  }

  /** How many items it holds. Those of waiting producers are not counted. */
  get count(): number {
    return this.#queue.ring.count;
  }

  /** Whether any thread has called `completeAdding`. */
  get isAddingCompleted(): boolean {
    return this.#queue.ring.isSealed;
  }

  /**
   * Adds a copy of `item`, waiting for room. Rejects with `QueueCompletedError` once adding is
   * completed, and with `RangeError` if it is too large. A cancelled wait rejects and adds nothing.
   */
  enqueue(item: T, options?: WaitOptions): Promise<void> {
    try {
      return this.#queue.producers.wait({ bytes: this.#encode(item) }, options) as Promise<never>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The same as `enqueue`, but blocking. A call that times out throws and adds nothing. */
  enqueueSync(item: T, options?: SyncWaitOptions): void {
    this.#queue.producers.waitSync({ bytes: this.#encode(item) }, options);
  }

  /** Adds a copy of `item`, unless that would take waiting or adding is completed. */
  tryEnqueue(item: T): boolean {
    return this.#queue.producers.tryWait({ bytes: this.#encode(item), isTry: true }) === true;
  }

  /**
   * Takes the next item, waiting for one. Once completed and empty, rejects with the error given to
   * `completeAdding`, or else `QueueCompletedError`. A cancelled wait rejects and takes no item.
   */
  dequeue(options?: WaitOptions): Promise<Awaited<T>> {
    return this.#queue.consumers.wait(this.#read, options) as Promise<Awaited<T>>;
  }

  /** The same as `dequeue`, but blocking. A call that times out throws and takes no item. */
  dequeueSync(options?: SyncWaitOptions): T {
    return this.#queue.consumers.waitSync(this.#read, options) as T;
  }

  /** Takes the next item, if there is one and no overdue consumer is about to. */
  tryDequeue(): { value: T } | undefined {
    return this.#queue.consumers.tryWait(this.#tryRead) as { value: T } | undefined;
  }

  /**
   * Waits until it sees an item (true), or until it is completed and empty (false). It takes nothing,
   * so another consumer may get there first. A cancelled wait rejects.
   */
  outputAvailable(options?: WaitOptions): Promise<boolean> {
    return this.#queue.watchers.wait(undefined, options);
  }

  /** The same as `outputAvailable`, but blocking. A call that times out throws. */
  outputAvailableSync(options?: SyncWaitOptions): boolean {
    return this.#queue.watchers.waitSync(undefined, options);
  }

  /**
   * Refuses further items on every thread, and lets consumers drain the rest. Given an `error`, they
   * get it after the last item: other threads get its name, message and code. The first call counts.
   */
  completeAdding(error?: unknown): void {
    this.#queue.complete(error);
  }

  /**
   * Iterates until it is completed and empty, applying `options` to each item's wait. A cancelled
   * wait throws from the loop. Leaving the loop loses no item and leaves the queue open.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    return new SharedConsumer(this.#queue, this.#codec, options);
  }

  /** The same as `consume`, but blocking. A wait that times out throws from the loop. */
  *consumeSync(options?: SyncWaitOptions): IterableIterator<T> {
    const read = stepRead(this.#codec);
    for (;;) {
      const step = this.#queue.consumers.waitSync(read, options) as IteratorResult<T>;
      if (step.done) return;
      yield step.value;
    }
  }

  /** The same as `consume()`. Leaving the loop cancels its wait. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume();
  }

  /**
   * Rejects this thread's async waiters with `reason`, by default an `AbortError`.
   * @returns How many waiters it rejected.
   */
  cancelWaiters(reason?: unknown): number {
    return this.#queue.cancelWaiters(reason);
  }

  /** Calls `reclaim` for `worker` when it exits, however it does. Call it while the worker runs. */
  watch(worker: WatchedWorker): void {
    this.#queue.watch(worker);
  }

  /** Drops a dead thread's waits and gives its room back. An item that it had taken stays taken. */
  reclaim(threadId: number): void {
    this.#queue.reclaim(threadId);
  }

  /** Gives this thread's room back. Its pending waits and later calls fail; `from` opens it anew. */
  close(): void {
    this.#queue.close();
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): string {
    return this.#queue[INSPECT](...args);
  }

  #encode(item: T): Uint8Array {
    const bytes = this.#codec.encode(item);
    if (!isBytes(bytes)) {
      const name = this.#codec === bytesCodec ? 'item' : 'codec.encode()';
      throw badArgument(name, bytes, 'a Uint8Array');
    }
    const { maxItemBytes } = this.#queue.shape;
    if (bytes.length > maxItemBytes) {
      const allowed = `at most maxItemBytes, ${maxItemBytes}`;
      throw badArgument("the item's size in bytes", bytes.length, allowed, RangeError);
    }
    return bytes;
  }
}
