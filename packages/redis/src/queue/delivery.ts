import { lossController } from '../connection/lease.js';
import type { AckBatch } from './ack-batch.js';
import { storedError } from './target.js';

/** An item on a lease, which is renewed until you call `ack` or `fail`. Only the first call counts. */
export interface RedisDelivery<T> {
  /** The item. */
  readonly value: T;
  /** Which delivery of this item it is, from 1. */
  readonly attempt: number;
  /** Aborts with a `LeaseLostError` if the lease may be lost. The delivery has then failed. */
  readonly signal: AbortSignal;
  /**
   * Removes the item from the queue, and resolves once the server has. Rejects with a `LeaseLostError`
   * if the lease was lost, or the server is silent for one lease: the item may then come again.
   */
  ack(): Promise<void>;
  /**
   * Returns the item for another attempt, or after the last sets it aside with `error`. Resolves once
   * the server has answered or the lease is over anyway. It never rejects.
   */
  fail(error?: unknown): Promise<void>;
}

/** Whose lease a delivery is on. */
export interface Holder {
  readonly maxAttempts: number;
  /** Reads the clock, and makes every delivery lose its lease if that is over. */
  check(): void;
  /** Lets go of `delivery`, and gives the report in which to say why. */
  release(delivery: Delivery<unknown>): AckBatch;
}

export class Delivery<T> implements RedisDelivery<T> {
  readonly value: T;
  readonly attempt: number;
  readonly #entry: string;
  readonly #holder: Holder;
  #report: AckBatch | undefined;
  #loss: Error | undefined;
  #controller: AbortController | undefined;

  constructor(holder: Holder, entry: string, attempt: number, value: T) {
    this.value = value;
    this.attempt = attempt;
    this.#entry = entry;
    this.#holder = holder;
  }

  get [Symbol.toStringTag](): string {
    return 'Delivery';
  }

  get signal(): AbortSignal {
    return (this.#controller ??= lossController(this.#loss, () => this.#holder.check())).signal;
  }

  // It does not read the clock: the server takes a late one if nobody else has asked for the item.
  ack(): Promise<void> {
    if (!this.#report) (this.#report = this.#holder.release(this)).acked.push(this.#entry);
    if (!this.#loss) return this.#report.confirmed;
    const rejection = Promise.reject(this.#loss);
    rejection.catch(() => {});
    return rejection;
  }

  fail(error?: unknown): Promise<void> {
    if (this.attempt < this.#holder.maxAttempts) return this.#giveUp('back', `${this.attempt}`);
    return this.setAside(error ?? 'The delivery failed, and no error was given');
  }

  /** Sets the item aside, whatever attempts it has left. */
  setAside(error: unknown): Promise<void> {
    return this.#giveUp('aside', storedError(error));
  }

  /** Returns the item as if it had not been delivered. */
  giveBack(): Promise<void> {
    return this.#giveUp('back', `${this.attempt - 1}`);
  }

  lose(loss: Error): void {
    this.#loss = loss;
    void this.fail(loss);
    this.#controller?.abort(loss);
  }

  #giveUp(how: 'back' | 'aside', detail: string): Promise<void> {
    if (!this.#report) {
      this.#report = this.#holder.release(this);
      this.#report.givenUp.push(how, this.#entry, detail);
    }
    return this.#report.settled;
  }
}
