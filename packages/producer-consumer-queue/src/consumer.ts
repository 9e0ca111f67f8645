import type { Waiter, WaitOptions } from '@asyncex/core';
import { WITHDRAWN, type Read, type Source } from './reads.js';

type Step<T> = IteratorResult<T, undefined>;

const done = (): IteratorReturnResult<undefined> => ({ value: undefined, done: true });

/**
 * Iterates over a queue. An async generator would not do: it unwraps items that are promises, and
 * its `return` waits behind a pending read, which would then take an item that nobody receives.
 */
export class Consumer<T> implements AsyncIterableIterator<T, undefined> {
  readonly #source: Source<T>;
  readonly #options: WaitOptions | undefined;
  readonly #pending = new Set<Waiter>();
  /** Set during a call of `read` that has to wait. */
  #newWaiter: Waiter | undefined;
  #isClosed = false;

  readonly #read: Read<T, Step<T>> = {
    take: (store) => ({ value: store.take(), done: false }),
    end: (error, hasFailed) => {
      if (hasFailed) throw error;
      return done();
    },
    onWait: (waiter) => (this.#newWaiter = waiter),
  };

  constructor(source: Source<T>, options: WaitOptions | undefined) {
    this.#source = source;
    this.#options = options;
  }

  next(): Promise<Step<T>> {
    if (this.#isClosed) return Promise.resolve(done());
    const step = this.#source.read(this.#read, this.#options);
    return this.#newWaiter ? this.#track(step, this.#newWaiter) : step;
  }

  return(): Promise<Step<T>> {
    this.#isClosed = true;
    for (const waiter of this.#pending) this.#source.withdraw(waiter);
    return Promise.resolve(done());
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #track(step: Promise<Step<T>>, waiter: Waiter): Promise<Step<T>> {
    this.#newWaiter = undefined;
    this.#pending.add(waiter);
    try {
      return await step;
    } catch (error) {
      if (error === WITHDRAWN) return done();
      throw error;
    } finally {
      this.#pending.delete(waiter);
    }
  }
}
