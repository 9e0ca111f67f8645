import type { Waiter } from '@asyncex/core';
import { Consumer, done, WITHDRAWN, type Step } from '@asyncex/core/internal';
import type { Delivery } from './delivery.js';
import type { Receiver } from './receiver.js';

/**
 * Waits for one item. It resolves with an array of that item, or an empty array at the queue's end.
 */
export type ReadDelivery<T> = (onWait: (waiter: Waiter) => void) => Promise<Delivery<T>[]>;

/** The iterator behind `for await`. Asking for the next item acknowledges the previous one. */
export class Values<T> extends Consumer<T> {
  readonly #receiver: Receiver<T>;
  readonly #read: ReadDelivery<T>;
  #last: Delivery<T> | undefined;
  #readCount = 0;
  #hasLeft = false;

  constructor(receiver: Receiver<T>, read: ReadDelivery<T>) {
    super(
      () => this.#next(),
      (waiters) => waiters.forEach((waiter) => receiver.cancel(waiter, WITHDRAWN)),
    );
    this.#receiver = receiver;
    this.#read = read;
  }

  protected override close(): Promise<void> {
    this.#hasLeft = true;
    void super.close();
    void this.#last?.giveBack();
    return this.#receiver.flush();
  }

  async #next(): Promise<Step<T>> {
    const number = ++this.#readCount;
    // Do not await the acknowledgement of the previous item. If it fails, that item is simply
    // delivered again, and there is nothing that the user's loop could do about the error.
    const acked = this.#last?.ack();
    this.#last = undefined;
    try {
      const [delivery] = await this.#read((waiter) => this.onWait(waiter));
      if (this.#hasLeft) void delivery?.giveBack();
      if (this.#hasLeft || !delivery) return done();
      // An item is acknowledged by the following call of `next`. If the caller has already made
      // that call, without awaiting this one, acknowledge the item at once.
      if (number < this.#readCount) void delivery.ack();
      else this.#last = delivery;
      return { value: delivery.value, done: false };
    } catch (error) {
      if (acked) await this.#receiver.flush();
      throw error;
    }
  }
}
