// The async iterators of the queues and the maps. They cannot be async generators, for two reasons.
// A generator unwraps an item that is itself a promise. And a generator's `return` waits for the
// pending read to finish, so that read would take an item that nobody receives.

import { WITHDRAW, WITHDRAWN } from '../protocols/symbols.js';
import type { Waiter } from '../wait/options.js';

/** The result of `next`. */
export type Step<T> = IteratorResult<T, undefined>;

/** The step that ends an iteration. */
export const done = (): Step<never> => ({ value: undefined, done: true });

/**
 * A base class that implements the whole async iterator protocol, which `yield*` and streams need.
 * A subclass supplies only `next` and `close`.
 */
export abstract class Iteration<T> implements AsyncIterableIterator<T> {
  abstract next(): Promise<Step<T>>;

  /** Ends the iteration early. It must not wait for a pending `next` to finish. */
  protected abstract close(): unknown;

  async return(value?: unknown): Promise<IteratorResult<T>> {
    await this.close();
    return { value: await value, done: true };
  }

  async throw(error?: unknown): Promise<never> {
    // If closing fails too, the caller still gets the original error, as with a `for await` loop.
    await this.return().catch(() => {});
    throw error;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get [Symbol.toStringTag](): string {
    return 'AsyncIterator';
  }
}

/**
 * Iterates over a queue. Closing the iterator cancels its pending reads, so that no item is lost.
 */
export class Consumer<T> extends Iteration<T> {
  readonly #read: () => Promise<Step<T>>;
  readonly #withdraw: (waiters: Waiter[]) => void;
  readonly #pending = new Set<Waiter>();
  /** The waiter of the read that `next` has just started, if that read has to wait. */
  #newWaiter: Waiter | undefined;
  #isClosed = false;

  /**
   * `read` starts one read, and must call this object's `onWait` if the read has to wait.
   * `withdraw` is given the waiting reads, oldest first, and must reject them with
   * {@link WITHDRAWN}.
   */
  constructor(read: () => Promise<Step<T>>, withdraw: (waiters: Waiter[]) => void) {
    super();
    this.#read = read;
    this.#withdraw = withdraw;
  }

  next(): Promise<Step<T>> {
    if (this.#isClosed) return Promise.resolve(done());
    const step = this.#read();
    return this.#newWaiter ? this.#track(step, this.#newWaiter) : step;
  }

  onWait(waiter: Waiter | undefined): void {
    this.#newWaiter = waiter;
  }

  [WITHDRAW](): void {
    void this.close();
  }

  protected close(): void | Promise<void> {
    this.#isClosed = true;
    this.#withdraw([...this.#pending]);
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
