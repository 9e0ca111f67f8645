// An async generator would not do for these: it unwraps items that are promises, and its `return`
// waits behind a pending read, which would then take an item that nobody receives.

import { WITHDRAW, WITHDRAWN } from '../protocols/symbols.js';
import type { Waiter } from '../wait/options.js';

/** What `next` gives. */
export type Step<T> = IteratorResult<T, undefined>;

/** The step that ends an iteration. */
export const done = (): Step<never> => ({ value: undefined, done: true });

/** The whole iterator protocol, as `yield*` and streams need it, from `next` and `close`. */
export abstract class Iteration<T> implements AsyncIterableIterator<T> {
  abstract next(): Promise<Step<T>>;

  /** Ends the iteration early, without waiting behind a pending `next`. */
  protected abstract close(): unknown;

  async return(value?: unknown): Promise<IteratorResult<T>> {
    await this.close();
    return { value: await value, done: true };
  }

  async throw(error?: unknown): Promise<never> {
    // As in a loop that throws, a failure to close does not hide the first error.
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

/** Iterates over a queue. Closing withdraws the pending reads, so no item is lost. */
export class Consumer<T> extends Iteration<T> {
  readonly #read: () => Promise<Step<T>>;
  readonly #withdraw: (waiters: Waiter[]) => void;
  readonly #pending = new Set<Waiter>();
  /** Set during a read that has to wait. */
  #newWaiter: Waiter | undefined;
  #isClosed = false;

  /** A `read` that has to wait calls `onWait`. `withdraw` rejects those, given oldest first, with {@link WITHDRAWN}. */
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
