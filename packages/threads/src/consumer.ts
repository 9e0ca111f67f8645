import type { Waiter, WaitOptions } from '@asyncex/core';
import type { ByteQueue, Read } from './byte-queue.js';
import type { Codec } from './codecs.js';

type Step<T> = IteratorResult<T, undefined>;

const END = { value: undefined, done: true } as const;
/** The reason of a read that `return` no longer wants. Users never see it. */
const WITHDRAWN = /* @__PURE__ */ Symbol();

/** The read that gives one step of a loop. */
export function stepRead<T>(codec: Codec<T>): Read<Step<T>> {
  return {
    item: (bytes) => ({ value: codec.decode(bytes), done: false }),
    end: () => ({ ...END }),
  };
}

/** Iterates over a queue. Unlike a generator's, its `return` withdraws a pending read at once. */
export class SharedConsumer<T> implements AsyncIterableIterator<T, undefined> {
  readonly #queue: ByteQueue;
  readonly #read: Read<Step<T>>;
  readonly #options: WaitOptions | undefined;
  readonly #pending = new Set<Waiter>();
  #isClosed = false;

  constructor(queue: ByteQueue, codec: Codec<T>, options: WaitOptions | undefined) {
    this.#queue = queue;
    this.#read = stepRead(codec);
    this.#options = options;
  }

  next(): Promise<Step<T>> {
    if (this.#isClosed) return this.return();
    let pending: Waiter | undefined;
    const { item, end } = this.#read;
    const read = { item, end, onWait: (waiter?: Waiter) => this.#pending.add((pending = waiter!)) };
    const step = this.#queue.consumers.wait(read, this.#options) as Promise<Step<T>>;
    if (!pending) return step;
    return step
      .catch((error) => (error === WITHDRAWN ? { ...END } : Promise.reject(error)))
      .finally(() => this.#pending.delete(pending!));
  }

  return(): Promise<Step<T>> {
    this.#isClosed = true;
    // Last first: when the first waiter leaves, the next is served if an item has just arrived.
    for (const waiter of [...this.#pending].reverse()) {
      this.#queue.consumers.cancel(waiter, WITHDRAWN);
    }
    return Promise.resolve({ ...END });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
