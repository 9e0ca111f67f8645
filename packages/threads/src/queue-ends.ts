// The producers and consumers that are waiting on a shared queue. A thread can open one queue
// several times with different codecs, and all those objects share one `QueueEnds`.

import { QueueCompletedError, type Waiter } from '@asyncex/core';
import type { QueueMemory } from './memory/queue-memory.js';
import type { Refusal } from './memory/ring.js';
import type { SharedPrimitive } from './runtime/primitive.js';
import type { SharedWaitQueue } from './runtime/wait-queue.js';

/** A request to add an item. */
export interface SharedWrite {
  bytes: Uint8Array;
  /**
   * True for `tryEnqueue`, whose result says whether the item was added. Other writes have no
   * result, and throw if the queue is completed.
   */
  readonly isTry?: boolean;
}

/**
 * Describes one way of reading from the queue. `dequeue` and iteration run the same code, and
 * differ only in which `SharedRead` they pass to it.
 */
export interface SharedRead<Result> {
  item(bytes: Uint8Array): Result;
  /**
   * Gives the read's result when the queue is completed and empty. The read throws instead if this
   * method is missing, or if the queue was completed with an error.
   */
  end?(): Result;
  /** If true, `end` is used even when the queue was completed with an error. */
  readonly isQuiet?: boolean;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter | undefined): void;
}

export class QueueEnds {
  /**
   * The first queue object that this thread created for this shared queue. Its `waiterCount`
   * includes the waiters of all the later objects.
   */
  readonly owner: SharedPrimitive;
  readonly producers: SharedWaitQueue<SharedWrite, boolean | undefined>;
  readonly consumers: SharedWaitQueue<SharedRead<unknown>, unknown>;
  readonly watchers: SharedWaitQueue<void, boolean>;
  readonly #queueMemory: QueueMemory;
  /**
   * The result of the latest `take` callback below, kept for the `grant` callback that follows it.
   */
  #found: Uint8Array | true | Refusal = 'later';
  #knownError: unknown;

  constructor(owner: SharedPrimitive, queueMemory: QueueMemory) {
    const { ring } = queueMemory;
    this.owner = owner;
    this.#queueMemory = queueMemory;

    this.producers = owner.addSharedQueue({
      operation: 'enqueue',
      take: ({ bytes }) => (this.#found = ring.put(bytes)) !== 'later',
      grant: ({ isTry }) => {
        if (this.#found === 'never') {
          if (isTry) return false;
          throw this.#completedError();
        }
        this.consumers.wake();
        this.watchers.wake();
        return isTry;
      },
      isOpen: () => ring.peekRoom() !== 'later',
      onWait: (write, _, waiter) => {
        // Copy the bytes, because the caller may reuse its array as soon as `enqueue` returns.
        if (waiter) write.bytes = new Uint8Array(write.bytes);
      },
    });

    this.consumers = owner.addSharedQueue({
      operation: 'dequeue',
      take: () => (this.#found = ring.take()) !== 'later',
      grant: (read) => {
        const found = this.#found;
        this.#found = 'later';
        if (found !== 'never') {
          this.producers.wake();
          return read.item(found as Uint8Array);
        }
        const error = this.#error;
        if (read.end && (error === undefined || read.isQuiet)) return read.end();
        throw error === undefined ? this.#completedError() : error;
      },
      isOpen: () => ring.peekItem() !== 'later',
      onWait: (read, _, waiter) => read.onWait?.(waiter),
    });

    this.watchers = owner.addSharedQueue({
      operation: 'outputAvailable',
      take: () => (this.#found = ring.peekItem()) !== 'later',
      grant: () => {
        if (this.#found === true) return true;
        if (this.#error !== undefined) throw this.#error;
        return false;
      },
    });
  }

  complete(error: unknown): void {
    if (this.#queueMemory.complete(error)) this.#knownError = error;
    for (const queue of [this.consumers, this.producers, this.watchers]) queue.wake();
  }

  /**
   * The error that the queue was completed with. The thread that completed the queue gets the
   * original object, and other threads get a copy.
   */
  get #error(): unknown {
    return (this.#knownError ??= this.#queueMemory.completion.readError());
  }

  #completedError(): QueueCompletedError {
    const cause = this.#error;
    const options = cause === undefined ? undefined : { cause };
    return new QueueCompletedError(
      `Adding to ${this.owner.waitContext.label} is completed`,
      options,
    );
  }
}
