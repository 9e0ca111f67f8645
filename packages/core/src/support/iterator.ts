// The async iterators of the queues and of `mapConcurrent`. They cannot be async generators, for
// two reasons. A generator unwraps an item that is itself a promise. And a generator's `return`
// waits for the pending read to finish, so that read would take an item that nobody receives.

import { openChain, YIELDED, type Chain, type Stage } from '../protocols/chain.js';
import { WITHDRAW, WITHDRAWN } from '../protocols/symbols.js';
import type { Waiter } from '../wait/options.js';
import { cancelled } from '../wait/reasons.js';

/** The result of `next`. */
export type Step<T> = IteratorResult<T, undefined>;

/** The result with which `next` ends an iteration. */
export const done = (): Step<never> => ({ value: undefined, done: true });

/**
 * A base class that implements the whole async iterator protocol, which `yield*` and streams need.
 * A subclass supplies only `step`, `close` and the method `WITHDRAW`.
 */
export abstract class Iteration<T> implements AsyncIterableIterator<T>, Stage {
  /**
   * Whether a loop has taken this iterator, and so would close it when it ends. A program that only
   * calls `next` may want more items later, so a map must not close the iterator for it.
   */
  #isLooped = false;
  /** The chain of the map that reads this iterator through a generator, if there is one. */
  #chain: Chain | undefined;
  /** Whether the generator has been told that the map has stopped. */
  #hasThrownStop = false;

  abstract [WITHDRAW](isUrgent: boolean): void;

  /** Reads the next result. */
  protected abstract step(): Promise<Step<T>>;

  /** Ends the iteration early. It must not wait for a pending `next` to finish. */
  protected abstract close(): unknown;

  next(): Promise<Step<T>> {
    // Close the chain during the read. A map's callbacks may run in it, and their loops are no part
    // of the chain.
    const open = openChain(undefined);
    try {
      if (open && this.#isLooped) (this.#chain ??= open).stages.add(this);
      return this.#chain ? this.#relay(this.step()) : this.step();
    } finally {
      openChain(open);
    }
  }

  async return(value?: unknown): Promise<IteratorResult<T>> {
    this.leaveChain();
    await this.close();
    return { value: await value, done: true };
  }

  async throw(error?: unknown): Promise<never> {
    // If closing fails too, the caller still gets the original error, as with a `for await` loop.
    await this.return().catch(() => {});
    throw error;
  }

  [Symbol.asyncIterator](): this {
    this.#isLooped = true;
    return this;
  }

  get [Symbol.toStringTag](): string {
    return 'AsyncIterator';
  }

  protected leaveChain(): void {
    if (this.#chain?.isStopped) return;
    this.#chain?.stages.delete(this);
    this.#chain = undefined;
  }

  /**
   * Passes a result on to a generator. If the map after the generator has stopped this iterator,
   * the generator gets an error. A normal end would tell it that it had seen every item.
   */
  #relay(step: Promise<Step<T>>): Promise<Step<T>> {
    // A generator that retries after every error would otherwise spin, and block the thread.
    if (this.#hasThrownStop) return new Promise(() => {});
    const relayed: Promise<Step<T>> = step.then(
      (result) => {
        if (!result.done) return result;
        this.leaveChain();
        if (!this.#chain?.isStopped) return result;
        this.#hasThrownStop = true;
        // A generator that reads ahead may never await this read.
        relayed.catch(() => {});
        throw cancelled('an item for a map that has stopped');
      },
      (error: unknown) => {
        this.leaveChain();
        throw error;
      },
    );
    return relayed;
  }
}

/**
 * Iterates over a queue. Closing the iterator cancels its pending reads, so that no item is lost.
 */
export class Consumer<T> extends Iteration<T> {
  readonly #read: () => Promise<Step<T>>;
  readonly #withdraw: (waiters: Waiter[]) => void;
  readonly #pending = new Set<Waiter>();
  /**
   * The queue entry of the read that `next` has just started. It is set only if that read waits.
   */
  #newWaiter: Waiter | undefined;
  #isClosed = false;

  /**
   * `read` starts one read from the queue, and must call this object's `onWait` if the read has to
   * wait. `withdraw` is called when the iterator closes. It is given the reads that are still
   * waiting, oldest first, and must reject each with the reason {@link WITHDRAWN}.
   */
  constructor(read: () => Promise<Step<T>>, withdraw: (waiters: Waiter[]) => void) {
    super();
    this.#read = read;
    this.#withdraw = withdraw;
  }

  protected step(): Promise<Step<T>> {
    if (this.#isClosed) return Promise.resolve(done());
    const step = this.#read();
    return this.#newWaiter ? this.#track(step, this.#newWaiter) : step;
  }

  onWait(waiter: Waiter | undefined): void {
    this.#newWaiter = waiter;
  }

  [WITHDRAW](): void {
    this.close();
  }

  /**
   * A generator's own loop takes nothing from its queue while the generator rests at a `yield`, and
   * joins the chain again with its next read. A loop that does not is one that the generator merely
   * started, such as a log writer, and it must outlive the map.
   */
  [YIELDED](): void {
    this.leaveChain();
  }

  protected close(): void {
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
