import { QueueCompletedError, type Waiter } from '@asyncex/core';
import { checkCount, checkOptions } from '@asyncex/core/internal';
import { SharedPrimitive, type SharedHandle, type SharedOptions } from '@asyncex/core/shared';
import { Completion, COMPLETION_WORDS } from './completion.js';
import { Ring, ringWords, type Refusal, type RingShape } from './ring.js';

const KIND = 'SharedProducerConsumerQueue';
/** Leaves a cell word enough bits to count laps. */
const MAX_ITEMS = 2 ** 24;
const MAX_BYTES = 2 ** 31 - 2 ** 20;

/** One way of adding. */
export interface Write {
  bytes: Uint8Array;
  /** Whether the result says if it was added. Otherwise there is none, and a completed queue throws. */
  readonly isTry?: boolean;
}

/** One way of consuming. `dequeue` and iteration differ only in this. */
export interface Read<Result> {
  item(bytes: Uint8Array): Result;
  /** Answers a completed, empty queue. If it is missing, or the queue failed, the read throws. */
  end?(): Result;
  /** Whether `end` answers a queue that failed, too. */
  readonly isQuiet?: boolean;
  /** Called if the read has to wait. */
  onWait?(waiter: Waiter | undefined): void;
}

export type ByteQueueOptions = SharedOptions & { [Key in keyof RingShape]?: number | undefined };

/** A shared queue without its codec. A thread has one of these, whatever codecs it reads it with. */
export class ByteQueue extends SharedPrimitive<typeof KIND> {
  readonly shape: RingShape;
  readonly ring: Ring;
  readonly #completion: Completion;
  /** What the last `take` of a rule found, for its `grant`. */
  #found: Uint8Array | true | Refusal = 'later';

  readonly producers = this.addSharedQueue<Write, boolean | undefined>({
    take: ({ bytes }) => (this.#found = this.ring.put(bytes)) !== 'later',
    grant: ({ isTry }) => {
      if (this.#found === 'never') {
        if (isTry) return false;
        throw this.#completedError();
      }
      this.consumers.wake();
      this.watchers.wake();
      return isTry;
    },
    isOpen: () => this.ring.peekRoom() !== 'later',
    onWait: (write, _, waiter) => {
      // The caller is free to reuse its array as soon as `enqueue` returns.
      if (waiter) write.bytes = new Uint8Array(write.bytes);
    },
  });

  readonly consumers = this.addSharedQueue<Read<unknown>, unknown>({
    take: () => (this.#found = this.ring.take()) !== 'later',
    grant: (read) => {
      const found = this.#found;
      this.#found = 'later';
      if (found !== 'never') {
        this.producers.wake();
        return read.item(found as Uint8Array);
      }
      const { error } = this.#completion;
      if (read.end && (error === undefined || read.isQuiet)) return read.end();
      throw error === undefined ? this.#completedError() : error;
    },
    isOpen: () => this.ring.peekItem() !== 'later',
    onWait: (read, _, waiter) => read.onWait?.(waiter),
  });

  readonly watchers = this.addSharedQueue<void, boolean>({
    take: () => (this.#found = this.ring.peekItem()) !== 'later',
    grant: () => this.#found === true,
  });

  constructor(options: ByteQueueOptions | undefined) {
    const { maxCount = 1024, maxItemBytes = 1024 } = checkOptions(options);
    checkCount('maxCount', maxCount, 1, MAX_ITEMS);
    checkCount('maxItemBytes', maxItemBytes, 0, MAX_BYTES);
    const shape = { maxCount, maxItemBytes };
    const words = (maxThreads: number): number => {
      const total = ringWords(shape, maxThreads) + COMPLETION_WORDS;
      if (4 * total <= MAX_BYTES) return total;
      throw new RangeError(
        `(maxCount + maxThreads) * maxItemBytes must stay under 2 GiB; got (${maxCount} + ${maxThreads}) * ${maxItemBytes}`,
      );
    };
    super(KIND, options, { words, queues: 3, options: shape });
    this.shape = shape;
    this.ring = new Ring(this.memory, shape);
    this.#completion = new Completion(this.memory.words, ringWords(shape, this.memory.maxThreads));
  }

  static from(handle: SharedHandle): ByteQueue {
    return ByteQueue.open(KIND, handle, (options) => new ByteQueue(options));
  }

  complete(error: unknown): void {
    this.memory.checkOpen();
    this.#completion.decide(error);
    this.ring.seal();
    for (const queue of [this.consumers, this.producers, this.watchers]) queue.wake();
  }

  protected override restore(): void {
    // It may have died in `complete`, between its two steps.
    if (this.#completion.isDecided) this.ring.seal();
  }

  /** @internal */
  protected ownState(): object {
    const { count, isSealed } = this.ring;
    return { count, maxCount: this.shape.maxCount, isAddingCompleted: isSealed };
  }

  #completedError(): QueueCompletedError {
    const cause = this.#completion.error;
    const options = cause === undefined ? undefined : { cause };
    return new QueueCompletedError(`Adding to ${this.group.label} is completed`, options);
  }
}
