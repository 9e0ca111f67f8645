import type { Waiter } from '@asyncex/core';
import { Queue, throwIfAborted, type WaitContext, type Rule } from '@asyncex/core/internal';
import type { Delivery } from './delivery.js';
import type { ProcessPlan } from './options.js';
import type { Receiver, TakeRequest } from './receiver.js';

/** One call of `process`. It is also its own wait for as many items as it has free slots. */
export class Processor<T> implements TakeRequest {
  /** How many slots are free. */
  count: number;
  /** Where it waits while none is. */
  readonly slots: Queue<TakeRequest, void, void>;
  readonly #receiver: Receiver<T>;
  readonly #plan: ProcessPlan<T>;
  /** Each lasts until the server has heard how its call ended. */
  readonly #calls = new Set<Promise<unknown>>();
  #waiter: Waiter | undefined;
  /** What `onError` threw. */
  #failure: { error: unknown } | undefined;

  static readonly #rule: Rule<TakeRequest> = {
    canGrant: ({ count }) => count > 0,
    grant: () => {},
    // For `maxWaiters` it counts with the consumers.
    isCountedApart: true,
  };

  constructor(receiver: Receiver<T>, context: WaitContext, plan: ProcessPlan<T>) {
    this.count = plan.concurrency;
    this.slots = new Queue<TakeRequest, void, void>(this, context, Processor.#rule);
    this.#receiver = receiver;
    this.#plan = plan;
  }

  onWait(waiter: Waiter): void {
    this.#waiter = waiter;
  }

  async run(): Promise<void> {
    try {
      await this.#takeAll();
    } finally {
      await Promise.all(this.#calls);
    }
    if (this.#failure) throw this.#failure.error;
  }

  async #takeAll(): Promise<void> {
    const { limits } = this.#plan;
    while (!this.#failure) {
      throwIfAborted(limits.signal);
      if (this.count === 0) {
        await this.slots.add(undefined, limits);
        continue;
      }
      const deliveries = (await this.#receiver.take(this, limits))!;
      if (deliveries.length === 0) return;
      this.count -= deliveries.length;
      for (const delivery of deliveries) {
        const call: Promise<unknown> = this.#call(delivery).then(() => this.#calls.delete(call));
        this.#calls.add(call);
      }
    }
  }

  async #call(delivery: Delivery<T>): Promise<void> {
    const { fn } = this.#plan;
    let told: Promise<void>;
    try {
      await fn(delivery.value, delivery.signal);
      told = delivery.ack().catch((error) => this.#report(error, delivery));
    } catch (error) {
      await this.#report(error, delivery);
      told = delivery.fail(error);
    }
    // Freed before the server answers, so that one command both acknowledges and takes the next.
    this.count++;
    this.slots.serve();
    await told;
  }

  async #report(error: unknown, { value }: Delivery<T>): Promise<void> {
    const { onError } = this.#plan;
    try {
      await onError(error, value);
    } catch (error) {
      this.#failure ??= { error };
      this.#receiver.requests.cancel(this.#waiter!, error);
    }
  }
}
