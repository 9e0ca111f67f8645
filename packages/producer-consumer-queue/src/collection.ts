// Every item passes through the store. After each change, waiting consumers and producers are served
// inside the call that made the change. So producers wait only while the store is full, consumers
// never while it is, and an item is never in a waiter that could leave.

import { QueueCompletedError, type Waiter, type WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkDuration,
  checkMethods,
  checkOptions,
  Consumer,
  Primitive,
  SOURCE,
  WITHDRAWN,
} from '@asyncex/core/internal';
import type { Read, Rule, Source, Step } from '@asyncex/core/internal';
import { lingering } from './linger.js';
import { checkQueueOptions } from './options.js';
import type { CheckedQueueOptions, DequeueManyOptions, QueueOptions } from './options.js';
import { asStep, READ_ONE, readMany } from './reads.js';
import type { Store } from './stores.js';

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

  static readonly #producers: Rule<AsyncCollection<unknown>, unknown> = {
    canGrant: (queue) => queue.#isCompleted || queue.#accepts(),
    grant(queue, item) {
      if (queue.#isCompleted) throw queue.#completedError();
      queue.#add(item);
    },
  };

  static readonly #consumers: Rule<AsyncCollection<unknown>, Read<unknown, unknown>, unknown> = {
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
      // If this read lingered, or one that was aborted with it did, items are free now. But while
      // consumers are being served, an item may be spoken for, and their caller serves the rest.
      if (!queue.queueBy(AsyncCollection.#consumers).isServing) queue.#serve();
    },
    onTimeout: (_, read) => read.onTimeout?.(),
    onRefuse: (_, read, error) => read.onRefuse?.(error),
  };

  static readonly #awaitingOutput: Rule<AsyncCollection<unknown>, void, boolean> = {
    // Not as soon as it is completed: the consumers who wait may be about to take its last items.
    canGrant: (queue) => queue.#hasFreeItem() || (queue.#isCompleted && queue.#store.size === 0),
    grant: (queue) => queue.#store.size > 0,
  };

  static readonly #awaitingEmpty: Rule<AsyncCollection<unknown>> = {
    canGrant: (queue) => queue.#store.size === 0,
    grant: () => {},
  };

  /** Makes a collection that owns `store`: change the store only through the collection. */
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

  /** How many items it holds. Those of waiting producers are not counted. */
  get count(): number {
    return this.#store.size;
  }

  /** Whether `completeAdding` was called. */
  get isAddingCompleted(): boolean {
    return this.#isCompleted;
  }

  /**
   * Adds an item, waiting for room. Rejects with `QueueCompletedError` once adding is completed.
   * A cancelled wait rejects, and its item is not added.
   */
  enqueue(item: T, options?: WaitOptions): Promise<void> {
    const added = this.waitBy(AsyncCollection.#producers, item, options);
    this.#serve();
    return added;
  }

  /** Does what `enqueue` would, unless that would wait or reject. A dropped item counts as accepted. */
  tryEnqueue(item: T): boolean {
    if (this.#isCompleted || !this.#accepts()) return false;
    this.#add(item);
    this.#serve();
    return true;
  }

  /**
   * Takes the next item, waiting for one. Once completed and empty, rejects with the error given to
   * `completeAdding`, or else `QueueCompletedError`. A cancelled wait rejects and takes no item.
   */
  dequeue(options?: WaitOptions): Promise<Awaited<T>> {
    return this.#read(READ_ONE, options) as Promise<Awaited<T>>;
  }

  /**
   * Waits for one item as `dequeue` does, then takes up to `max`. With `linger` it first waits that
   * long for `max`, unless the queue is full or completed; later consumers wait behind it. The items
   * stay in the queue meanwhile, so a cancelled wait rejects and takes none. If the timeout passes
   * while this call is first in line and there are items, it returns them instead of rejecting.
   */
  dequeueMany(max: number, options?: DequeueManyOptions): Promise<T[]> {
    return this.#readBatch(max, options, (read) => read);
  }

  /** Takes the next item, if there is one and no `dequeueMany` lingers over it. */
  tryDequeue(): { value: T } | undefined {
    if (!this.#hasFreeItem()) return undefined;
    const value = this.#store.take();
    this.#serve();
    return { value };
  }

  /**
   * Waits until an item can be taken (true), or until it is completed and empty (false, even after an
   * error). It takes nothing, so another consumer may get there first. A cancelled wait rejects.
   * To read a whole queue, loop over the queue or over `batches`: those loops throw the error.
   */
  outputAvailable(options?: WaitOptions): Promise<boolean> {
    return this.waitBy(AsyncCollection.#awaitingOutput, undefined, options);
  }

  /** Waits until it holds no item. It takes nothing. A cancelled wait rejects. */
  waitUntilEmpty(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncCollection.#awaitingEmpty, undefined, options);
  }

  /**
   * Refuses further items, those of waiting producers too, and lets consumers drain the rest.
   * Given an `error` other than `null`, consumers get it after the last item. The first call counts.
   */
  completeAdding(error?: unknown): void {
    if (this.#isCompleted) return;
    this.#isCompleted = true;
    // A Node callback says "no error" with `null`.
    this.#error = error ?? undefined;
    this.#serve();
  }

  /**
   * Iterates until it is completed and empty, applying `options` to each item's wait. A cancelled
   * wait throws from the loop. Leaving the loop loses no item and leaves the queue open.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    const read = asStep(READ_ONE as Read<T, T>, (waiter) => consumer.onWait(waiter));
    const consumer: Consumer<T> = this.#consumer(() => this.#read(read, options));
    return consumer;
  }

  /**
   * Iterates over arrays of 1 to `max` items, each taken as `dequeueMany(max, options)` takes it.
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

  /** The same as `consume()`. Leaving the loop cancels its wait. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume();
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
    // Add before dropping: if the store refuses the item, the oldest one must stay.
    if (this.#whenFull === 'drop-oldest') store.add(item);
    this.#drop(item);
  }

  #drop(newest: T): void {
    const store = this.#store;
    const onDrop = this.#onDrop as (item: T) => void;
    try {
      if (this.#whenFull === 'drop-newest') return onDrop(newest);
      // More than once only if the store threw at an earlier drop.
      while (store.size > this.#maxCount)
        onDrop(store.takeOldest ? store.takeOldest() : store.take());
    } catch (error) {
      // The enqueue has happened, so it must not reject: a retry would add the item twice.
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

  /** Waits for up to `max` items. `wrap` can change what the read of those items resolves with. */
  #readBatch<Result>(
    max: number,
    options: DequeueManyOptions | undefined,
    wrap: (read: Read<T, T[]>) => Read<T, Result>,
  ): Promise<Result> {
    try {
      const { linger = 0, timeout } = checkOptions(options);
      checkCount('max', max, 1, Infinity);
      checkDuration('linger', linger);
      let read = wrap(readMany(max));
      // A timeout ends the lingering, so a timeout of 0 leaves no time for any.
      if (linger > 0 && (timeout ?? this.waitContext.timeout) !== 0) {
        read = lingering(read, max, linger, this.#store, () => this.#serve());
      }
      return this.#read(read, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #consumer<Value>(next: () => Promise<Step<Value>>): Consumer<Value> {
    return new Consumer(next, (waiters) => waiters.forEach(this[SOURCE]().withdraw));
  }

  #serve(): void {
    if (this.waiterCount === 0) return;
    // One pass is enough: consumers and producers never wait at the same time.
    this.serveBy(AsyncCollection.#consumers);
    this.serveBy(AsyncCollection.#producers);
    // Last, so that they see the state that the caller will see, not a step on the way to it.
    this.serveBy(AsyncCollection.#awaitingOutput);
    this.serveBy(AsyncCollection.#awaitingEmpty);
  }

  #completedError(): QueueCompletedError {
    const cause = this.#error;
    const message = `Adding to ${this.waitContext.label} is completed`;
    return new QueueCompletedError(message, cause === undefined ? undefined : { cause });
  }
}
