import type { Waiter } from '@asyncex/core';
import { Consumer, done, WITHDRAWN, type Step } from '@asyncex/core/internal';
import type { Delivery } from './delivery.js';
import type { Receiver } from './receiver.js';

/** Waits for one delivery, and gives none at the end of the queue. */
export type ReadDelivery<T> = (onWait: (waiter: Waiter) => void) => Promise<Delivery<T>[]>;

/** Iterates over the values of deliveries. Asking for the next acknowledges the last. */
export class Values<T> extends Consumer<T> {
  readonly #receiver: Receiver<T>;
  readonly #read: ReadDelivery<T>;
  #last: Delivery<T> | undefined;
  #readCount = 0;
  #hasLeft = false;

  constructor(receiver: Receiver<T>, read: ReadDelivery<T>) {
    super(
      () => this.#next(),
      (waiters) => waiters.forEach((waiter) => receiver.requests.cancel(waiter, WITHDRAWN)),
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
    // If the lease was lost, the item comes again, and that is all that a loop can do about it.
    const acked = this.#last?.ack();
    this.#last = undefined;
    try {
      const [delivery] = await this.#read((waiter) => this.onWait(waiter));
      if (this.#hasLeft) void delivery?.giveBack();
      if (this.#hasLeft || !delivery) return done();
      // A caller that does not await each step has asked for the next already.
      if (number < this.#readCount) void delivery.ack();
      else this.#last = delivery;
      return { value: delivery.value, done: false };
    } catch (error) {
      if (acked) await this.#receiver.flush();
      throw error;
    }
  }
}
