// Every item passes through the store. After each change, waiting consumers and producers are served
// inside the call that made the change. So consumers wait only while the store is empty, producers
// only while it is full, and an item is never in a waiter that could leave.

import { QueueCompletedError, type WaitOptions } from '@asyncex/core';
import { checkCount, checkMethods, Primitive } from '@asyncex/core/internal';
import { Consumer } from './consumer.js';
import { checkQueueOptions, type CheckedQueueOptions, type QueueOptions } from './options.js';
import { readMany, readOne, SOURCE, WITHDRAWN, type Read, type Source } from './reads.js';
import type { Store } from './stores.js';

/** A producer/consumer queue over a store of your choice, which decides the order of the items. */
export class AsyncCollection<T> extends Primitive implements AsyncIterable<T> {
  readonly #store: Store<T>;
  readonly #maxCount: number;
  readonly #whenFull: CheckedQueueOptions<T>['whenFull'];
  readonly #onDrop: (item: T) => void;
  readonly #readOne = readOne<T>();
  #isCompleted = false;
  #error: unknown;

  readonly #producers = this.addQueue<T, void>({
    canGrant: () => this.#isCompleted || this.#accepts(),
    grant: (item) => {
      if (this.#isCompleted) throw this.#completedError();
      this.#add(item);
    },
  });

  readonly #consumers = this.addQueue<Read<T, unknown>, unknown>({
    canGrant: () => this.#store.size > 0 || this.#isCompleted,
    grant: (read) => {
      if (this.#store.size > 0) return read.take(this.#store);
      const hasFailed = this.#error !== undefined;
      return read.end(hasFailed ? this.#error : this.#completedError(), hasFailed);
    },
    onWait: (read, waiter) => read.onWait?.(waiter),
    onLeave: (read) => read.onLeave?.(),
  });

  readonly #awaitingOutput = this.addQueue<void, boolean>({
    canGrant: () => this.#store.size > 0 || this.#isCompleted,
    grant: () => this.#store.size > 0,
  });

  readonly #awaitingEmpty = this.addQueue<void, void>({
    canGrant: () => this.#store.size === 0,
    grant: () => {},
  });

  /** Makes a collection that owns `store`: change the store only through the collection. */
  constructor(store: Store<T>, options?: QueueOptions<T>);
  /** @internal */
  constructor(store: Store<T>, options: QueueOptions<T> | undefined, kind: string);
  constructor(store: Store<T>, options?: QueueOptions<T>, kind: string = 'AsyncCollection') {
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
    const added = this.#producers.wait(item, options);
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
    return this.#read(this.#readOne, options) as Promise<Awaited<T>>;
  }

  /**
   * Waits for one item as `dequeue` does, then takes up to `max` of those it holds.
   * A cancelled wait rejects and takes none.
   */
  dequeueMany(max: number, options?: WaitOptions): Promise<T[]> {
    try {
      checkCount('max', max, 1, Infinity);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#read(readMany(max), options);
  }

  /** Takes the next item if there is one. */
  tryDequeue(): { value: T } | undefined {
    if (this.#store.size === 0) return undefined;
    const value = this.#store.take();
    this.#serve();
    return { value };
  }

  /**
   * Waits until there is an item (true), or until it is completed and empty (false, even after an
   * error). It takes nothing, so another consumer may get there first. A cancelled wait rejects.
   */
  outputAvailable(options?: WaitOptions): Promise<boolean> {
    return this.#awaitingOutput.wait(undefined, options);
  }

  /** Waits until it holds no item. It takes nothing. A cancelled wait rejects. */
  waitUntilEmpty(options?: WaitOptions): Promise<void> {
    return this.#awaitingEmpty.wait(undefined, options);
  }

  /**
   * Refuses further items, those of waiting producers too, and lets consumers drain the rest.
   * Given an `error`, consumers get it after the last item. Only the first call counts.
   */
  completeAdding(error?: unknown): void {
    if (this.#isCompleted) return;
    this.#isCompleted = true;
    this.#error = error;
    this.#serve();
  }

  /**
   * Iterates until it is completed and empty, applying `options` to each item's wait. A cancelled
   * wait throws from the loop. Leaving the loop loses no item and leaves the queue open.
   */
  consume(options?: WaitOptions): AsyncIterableIterator<T> {
    return new Consumer(this[SOURCE](), options);
  }

  /** The same as `consume()`. Leaving the loop cancels its wait. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.consume();
  }

  /** @internal */
  [SOURCE](): Source<T> {
    return {
      isOrdered: !!this.group.order,
      read: (read, options) => this.#read(read, options),
      withdraw: (waiter) => this.#consumers.cancel(waiter, WITHDRAWN),
    };
  }

  /** @internal */
  protected state(): object {
    return { count: this.count, maxCount: this.#maxCount, isAddingCompleted: this.#isCompleted };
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
    const onDrop = this.#onDrop;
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
    const result = this.#consumers.wait(read, options) as Promise<Result>;
    this.#serve();
    return result;
  }

  #serve(): void {
    if (this.waiterCount === 0) return;
    // One pass is enough: the store cannot be both empty and full, so only one kind is waiting.
    this.#consumers.serve();
    this.#producers.serve();
    // Last, so that they see the state that the caller will see, not a step on the way to it.
    this.#awaitingOutput.serve();
    this.#awaitingEmpty.serve();
  }

  #completedError(): QueueCompletedError {
    const cause = this.#error;
    const message = `Adding to ${this.group.label} is completed`;
    return new QueueCompletedError(message, cause === undefined ? undefined : { cause });
  }
}
