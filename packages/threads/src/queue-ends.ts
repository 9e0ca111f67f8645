// Those who wait on a queue. A thread has one set of them, whatever codecs it reads the queue with.

import { QueueCompletedError, type Waiter } from '@asyncex/core';
import type { QueueMemory } from './memory/queue-memory.js';
import type { Refusal } from './memory/ring.js';
import type { SharedPrimitive } from './runtime/primitive.js';
import type { SharedWaitQueue } from './runtime/wait-queue.js';

/** One way of adding. */
export interface SharedWrite {
  bytes: Uint8Array;
  /** Whether the result says if it was added. Otherwise there is none, and a completed queue throws. */
  readonly isTry?: boolean;
}

/** One way of consuming. `dequeue` and iteration differ only in this. */
export interface SharedRead<Result> {
  item(bytes: Uint8Array): Result;
  /** Answers a completed, empty queue. If it is missing, or the queue failed, the read throws. */
  end?(): Result;
  /** Whether `end` answers a queue that failed, too. */
  readonly isQuiet?: boolean;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter | undefined): void;
}

export class QueueEnds {
  /** This thread's first object for the queue, whose waiters these are. */
  readonly owner: SharedPrimitive;
  readonly producers: SharedWaitQueue<SharedWrite, boolean | undefined>;
  readonly consumers: SharedWaitQueue<SharedRead<unknown>, unknown>;
  readonly watchers: SharedWaitQueue<void, boolean>;
  readonly #queueMemory: QueueMemory;
  /** What the last `take` of a rule found, for its `grant`. */
  #found: Uint8Array | true | Refusal = 'later';
  #knownError: unknown;

  constructor(owner: SharedPrimitive, queueMemory: QueueMemory) {
    const { ring } = queueMemory;
    this.owner = owner;
    this.#queueMemory = queueMemory;

    this.producers = owner.addSharedQueue({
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
        // The caller is free to reuse its array as soon as `enqueue` returns.
        if (waiter) write.bytes = new Uint8Array(write.bytes);
      },
    });

    this.consumers = owner.addSharedQueue({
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
      take: () => (this.#found = ring.peekItem()) !== 'later',
      grant: () => this.#found === true,
    });
  }

  complete(error: unknown): void {
    if (this.#queueMemory.complete(error)) this.#knownError = error;
    for (const queue of [this.consumers, this.producers, this.watchers]) queue.wake();
  }

  /** What the queue was completed with: the same value on that thread, and a likeness on others. */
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
