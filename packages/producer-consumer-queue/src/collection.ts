// The implementation of every queue that is used within one thread. The items are kept in a
// `Store`, such as a ring buffer or a heap. Each item goes through the store, even when a consumer
// is already waiting. An item leaves the store only at the moment that a read succeeds, so
// cancelling a read cannot lose an item.
//
// After each change, waiting consumers and producers are served inside the call that made the
// change. As a result, producers wait only while the store is full, and consumers never wait while
// it is full.

import { QueueCompletedError, type Waiter, type WaitOptions } from '@asyncex/core';
import {
  checkBatching,
  checkCount,
  checkMethods,
  checkOptions,
  checkProcess,
  Consumer,
  Primitive,
  SOURCE,
  throwIfAborted,
  WITHDRAWN,
} from '@asyncex/core/internal';
import type { Read, Rule, Source, Step } from '@asyncex/core/internal';
import { lingering } from './linger.js';
import { checkQueueOptions } from './options.js';
import type { CheckedQueueOptions, DequeueManyOptions, QueueOptions } from './options.js';
import type { ProcessBatchesOptions, ProcessOptions } from './options.js';
import { asStep, READ_ONE, readMany } from './reads.js';
import type { Store } from './stores.js';
import { WorkerPool, type PoolQueue } from './worker-pool.js';
import { Workload } from './workload.js';

/** The class names of a collection. */
type Kind = 'AsyncCollection' | 'AsyncProducerConsumerQueue';

/**
 * A producer/consumer queue over a store of your choice, which decides the order of the items.
 * @example
 * ```ts
 * const newestFirst = new AsyncCollection(stackStore<number>(), { items: [1, 2] });
 * console.log(await newestFirst.dequeue()); // 2
 * ```
 */
export class AsyncCollection<T> extends Primitive<Kind> implements AsyncIterable<T> {
  readonly #store: Store<T>;
  readonly #maxCount: number;
  readonly #whenFull: CheckedQueueOptions<T>['whenFull'];
  readonly #onDrop: (item: never) => void;
  #isCompleted = false;
  #error: unknown;
  #workload: Workload | undefined;

  static readonly #producers: Rule<AsyncCollection<unknown>, unknown> = {
    operation: 'enqueue',
    canGrant: (queue) => queue.#isCompleted || queue.#accepts(),
    grant(queue, item) {
      if (queue.#isCompleted) throw queue.#completedError();
      queue.#add(item);
    },
  };

  static readonly #consumers: Rule<AsyncCollection<unknown>, Read<unknown, unknown>, unknown> = {
    operation: 'dequeue',
    canGrant(queue, read) {
      const count = queue.#store.size;
      if (queue.#isCompleted || count >= queue.#maxCount) return true;
      return count > 0 && (read.isReady?.(count) ?? true);
    },
    grant(queue, read) {
      if (queue.#store.size > 0) return read.take(queue.#store);
      return read.end(queue.#error ?? queue.#completedError(), queue.#error !== undefined);
    },
    onWait: (_, read, waiter) => read.onWait?.(waiter),
    onLeave(queue, read) {
      read.onLeave?.();
      // If this read was waiting for a full batch, it kept the queued items from other waiters,
      // which may now proceed. Skip this if we are inside the loop that serves consumers: that loop
      // may have promised an item to a consumer, and the other waiters are served after it ends.
      if (!queue.queueBy(AsyncCollection.#consumers).isServing) queue.#serve();
    },
    onTimeout: (_, read) => read.onTimeout?.(),
    onRefuse: (_, read, error) => read.onRefuse?.(error),
  };

  static readonly #awaitingOutput: Rule<AsyncCollection<unknown>, void, boolean> = {
    operation: 'outputAvailable',
    // `outputAvailable` keeps waiting on a completed queue until an item is free or the queue is
    // empty, because waiting consumers may be about to take the last items.
    canGrant: (queue) => queue.#hasFreeItem() || (queue.#isCompleted && queue.#store.size === 0),
    grant(queue) {
      if (queue.#store.size > 0) return true;
      if (queue.#error !== undefined) throw queue.#error;
      return false;
    },
  };

  static readonly #awaitingEmpty: Rule<AsyncCollection<unknown>> = {
    operation: 'waitUntilEmpty',
    canGrant: (queue) => queue.#store.size === 0,
    grant: () => {},
  };

  /**
   * Creates a collection that keeps its items in `store`. From then on, change the store only
   * through the collection.
   */
  constructor(store: Store<T>, options?: QueueOptions<T>);
  /** @internal */
  constructor(store: Store<T>, options: QueueOptions<T> | undefined, kind: Kind);
  constructor(store: Store<T>, options?: QueueOptions<T>, kind: Kind = 'AsyncCollection') {
    super(kind, options);
    checkMethods('store', store, ['add', 'take']);
    checkCount('store.size', store.size);
    const { maxCount, items, whenFull, onDrop } = checkQueueOptions(options, store.size);
    this.#store = store;
    this.#maxCount = maxCount;
    this.#whenFull = whenFull;
    this.#onDrop = onDrop;
    for (const item of items) store.add(item);
  }

  /**
   * How many items are in the queue. The items of producers that are still waiting are not counted.
   */
  get count(): number {
    return this.#store.size;
  }

  /** Whether `completeAdding` was called. */
  get isAddingCompleted(): boolean {
    return this.#isCompleted;
  }

  /**
   * Adds an item, and waits for room if the queue is full. Rejects with a `QueueCompletedError`
   * once `completeAdding` has been called. A cancelled wait rejects, and its item is not added.
   */
  enqueue(item: T, options?: WaitOptions): Promise<void> {
    const added = this.waitBy(AsyncCollection.#producers, item, options);
    this.#serve();
    return added;
  }

  /**
   * Adds an item without waiting. Returns false if the queue is completed, or if `enqueue` would
   * have to wait. Returns true otherwise, even if `whenFull` dropped the item.
   */
  tryEnqueue(item: T): boolean {
    if (this.#isCompleted || !this.#accepts()) return false;
    this.#add(item);
    this.#serve();
    return true;
  }

  /**
   * Takes the next item, and waits for one if the queue is empty. Once the queue is completed and
   * empty, this rejects with the error that was passed to `completeAdding`, or else with a
   * `QueueCompletedError`. A cancelled wait rejects and takes no item.
   */
  dequeue(options?: WaitOptions): Promise<Awaited<T>> {
    return this.#read(READ_ONE, options) as Promise<Awaited<T>>;
  }

  /**
   * Waits for at least one item, as `dequeue` does, and then takes up to `max` items.
   *
   * With `options.linger`, this call waits up to that many ms more for the queue to reach `max`
   * items, unless the queue is full or completed. Later consumers wait behind this call. The items
   * stay in the queue during that time, so a cancelled wait rejects and takes no items. If the
   * timeout passes while this call is first in line and there are items, the call returns them
   * instead of rejecting.
   */
  dequeueMany(max: number, options?: DequeueManyOptions): Promise<T[]> {
    return this.#readBatch(max, options, (read) => read);
  }

  /**
   * Takes the next item without waiting, and returns it as `{ value }`. Returns `undefined` if the
   * queue is empty, or if a `dequeueMany` with `linger` is waiting for the same items.
   */
  tryDequeue(): { value: T } | undefined {
    if (!this.#hasFreeItem()) return undefined;
    const value = this.#store.take();
    this.#serve();
    return { value };
  }

  /**
   * Resolves with true when an item can be taken. Once the queue is completed and empty, this
   * rejects with the error that was passed to `completeAdding`, or else resolves with false. This
   * call takes no item, so another consumer may take the item first. A cancelled wait rejects.
   */
  outputAvailable(options?: WaitOptions): Promise<boolean> {
    return this.waitBy(AsyncCollection.#awaitingOutput, undefined, options);
  }

  /** Waits until the queue has no items. This call takes no item. A cancelled wait rejects. */
  waitUntilEmpty(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncCollection.#awaitingEmpty, undefined, options);
  }

  /**
   * Marks the end of the queue. Later enqueues reject, and so do the producers that are waiting
   * now. Consumers can still take the remaining items. If you pass an `error` other than `null`,
   * consumers get that error after the last item. Only the first call has any effect.
   */
  completeAdding(error?: unknown): void {
    if (this.#isCompleted) return;
    this.#isCompleted = true;
    // Node's callbacks pass `null` to mean "no error".
    this.#error = error ?? undefined;
    this.#serve();
  }

  /**
   * Iterates over the items until the queue is completed and empty. `options` apply separately to
   * the wait for each item. A cancelled wait throws from the loop. Leaving the loop early loses no
   * item and leaves the queue open.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    const read = asStep(READ_ONE as Read<T, T>, (waiter) => consumer.onWait(waiter));
    const consumer: Consumer<T> = this.#consumer(() => this.#read(read, options));
    return consumer;
  }

  /**
   * Iterates over arrays of 1 to `max` items. Each array is read as by `dequeueMany(max, options)`.
   * The loop ends once the queue is completed and empty, and then throws the error that was given
   * to `completeAdding`, if there was one. A cancelled wait throws from the loop and takes no item.
   * Leaving the loop loses no item and leaves the queue open.
   * @example
   * ```ts
   * const rows = new AsyncProducerConsumerQueue({ items: [1, 2, 3] });
   * rows.completeAdding();
   * for await (const batch of rows.batches(2)) console.log(batch); // [1, 2], then [3]
   * ```
   */
  batches(max: number, options?: DequeueManyOptions): AsyncIterableIterator<T[]> {
    const onWait = (waiter: Waiter): void => consumer.onWait(waiter);
    const consumer: Consumer<T[]> = this.#consumer(() =>
      this.#readBatch(max, options, (read) => asStep(read, onWait)),
    );
    return consumer;
  }

  /**
   * Calls `fn` for each item, with at most `options.concurrency` calls running at once. It ends as
   * `for await` does, once its calls have ended. The constructor's `timeout` does not apply.
   *
   * If a call fails, `process` takes no more items, aborts the signals of the running calls, waits
   * for those calls, and rejects with that error. If you cancel `process`, it takes no more items,
   * lets the running calls finish, and then rejects. Either way, the items that it has not started
   * stay in the queue.
   * @example
   * ```ts
   * const files = new AsyncProducerConsumerQueue({ items: ['a.png', 'b.png'] });
   * files.completeAdding();
   * await files.process((file) => console.log('Resizing', file), { concurrency: 8 });
   * ```
   */
  async process(
    fn: (item: T, signal: AbortSignal) => unknown,
    options?: ProcessOptions,
  ): Promise<void> {
    await this.#runPool(READ_ONE as Read<T, T>, (read) => read, fn, options);
  }

  /**
   * Like `process`, but calls `fn` with arrays of 1 to `max` items. Each array is read as by
   * `dequeueMany`, with `options.linger`. If you cancel this call, it takes no more items, lets the
   * running calls finish, and then rejects.
   */
  async processBatches(
    max: number,
    fn: (items: T[], signal: AbortSignal) => unknown,
    options?: ProcessBatchesOptions,
  ): Promise<void> {
    const linger = checkBatching(max, options);
    await this.#runPool(readMany(max), (read) => this.#lingering(read, max, linger), fn, options);
  }

  /**
   * Lets `for await` iterate over the queue, as `consume()` does. Leaving the loop cancels its
   * pending wait.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume()[Symbol.asyncIterator]();
  }

  /** @internal */
  [SOURCE](): Source<T> {
    return {
      isOrdered: !!this.waitContext.order,
      isAwaited: this.isAwaitedBy(AsyncCollection.#consumers),
      read: (read, options) => this.#read(read, options),
      withdraw: (waiter) => this.queueBy(AsyncCollection.#consumers).cancel(waiter, WITHDRAWN),
    };
  }

  /** @internal */
  inspectState(): object {
    return { count: this.count, maxCount: this.#maxCount, isAddingCompleted: this.#isCompleted };
  }

  #hasFreeItem(): boolean {
    return this.#store.size > 0 && !this.isAwaitedBy(AsyncCollection.#consumers);
  }

  #accepts(): boolean {
    return this.#store.size < this.#maxCount || this.#whenFull !== 'wait';
  }

  #add(item: T): void {
    const store = this.#store;
    if (store.size < this.#maxCount) return store.add(item);
    // Add the new item before dropping the oldest. If the store throws on the new item, nothing is
    // lost.
    if (this.#whenFull === 'drop-oldest') store.add(item);
    this.#drop(item);
  }

  #drop(newest: T): void {
    const store = this.#store;
    const onDrop = this.#onDrop as (item: T) => void;
    try {
      if (this.#whenFull === 'drop-newest') return onDrop(newest);
      // This loop runs more than once only if the store threw during an earlier drop.
      while (store.size > this.#maxCount)
        onDrop(store.takeOldest ? store.takeOldest() : store.take());
    } catch (error) {
      // The item has been added, so the enqueue must not reject: a retry would add it twice. Report
      // the error as an uncaught exception instead.
      queueMicrotask(() => {
        throw error;
      });
    }
  }

  #read<Result>(read: Read<T, Result>, options: WaitOptions | undefined): Promise<Result> {
    const result = this.waitBy(AsyncCollection.#consumers, read, options) as Promise<Result>;
    this.#serve();
    return result;
  }

  /** Waits for up to `max` items. `wrap` lets the caller change the shape of the result. */
  #readBatch<Result>(
    max: number,
    options: DequeueManyOptions | undefined,
    wrap: (read: Read<T, T[]>) => Read<T, Result>,
  ): Promise<Result> {
    try {
      const linger = checkBatching(max, options);
      // `linger` is extra time to wait for a full batch. The timeout cuts that time short, so with
      // a timeout of 0 there is no extra wait.
      const { timeout = this.waitContext.timeout } = checkOptions(options);
      const read = this.#lingering(wrap(readMany(max)), max, timeout === 0 ? 0 : linger);
      return this.#read(read, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #lingering<Result>(read: Read<T, Result>, max: number, linger: number): Read<T, Result> {
    return linger > 0 ? lingering(read, max, linger, this.#store, () => this.#serve()) : read;
  }

  #runPool<Work>(
    read: Read<T, Work>,
    prepare: PoolQueue<T>['prepare'],
    fn: (work: Work, signal: AbortSignal) => unknown,
    options: ProcessOptions | undefined,
  ): Promise<void> {
    const canBlockProducers = this.#maxCount < Infinity && this.#whenFull === 'wait';
    const checked = checkProcess(this.waitContext.label, canBlockProducers, fn, options);
    throwIfAborted(checked.signal);
    const { signal } = checked;
    // A wait without options takes a faster path, but would get the constructor's `timeout`.
    const limits = signal || this.waitContext.defaults ? { signal, timeout: Infinity } : undefined;
    const queue: PoolQueue<T> = {
      workload: this.#sharedWorkload(),
      read: (read) => this.#read(read, limits),
      tryRead: <Result>(read: Read<T, Result>) => {
        const result = this.tryBy(AsyncCollection.#consumers, read) as Result | undefined;
        if (result) this.#serve();
        return result;
      },
      withdraw: this[SOURCE]().withdraw,
      prepare,
    };
    return new WorkerPool(queue, read, { fn, ...checked }).run();
  }

  /** This is a method of its own, so that its closure keeps no pool's signal in memory. */
  #sharedWorkload(): Workload {
    return (this.#workload ??= new Workload(() => this.#store.size === 0 && !this.#isCompleted));
  }

  #consumer<Value>(next: () => Promise<Step<Value>>): Consumer<Value> {
    return new Consumer(next, (waiters) => waiters.forEach(this[SOURCE]().withdraw));
  }

  #serve(): void {
    if (this.waiterCount === 0) return;
    // One pass is enough, because consumers and producers are never waiting at the same time.
    this.serveBy(AsyncCollection.#consumers);
    this.serveBy(AsyncCollection.#producers);
    // Serve `outputAvailable` and `waitUntilEmpty` last, so that they see the queue as it is after
    // the consumers and producers have finished changing it.
    this.serveBy(AsyncCollection.#awaitingOutput);
    this.serveBy(AsyncCollection.#awaitingEmpty);
    this.#workload?.checkIdle();
  }

  #completedError(): QueueCompletedError {
    const cause = this.#error;
    const message = `Adding to ${this.waitContext.label} is completed`;
    return new QueueCompletedError(message, cause === undefined ? undefined : { cause });
  }
}
