import { lossController } from '../connection/lease.js';
import type { AckBatch } from './ack-batch.js';
import { storedFailure } from './target.js';

/** An item on a lease, which is renewed until you call `ack`, `fail` or `giveBack`. Only the first call counts. */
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
  /**
   * Returns the item to the queue without spending an attempt, for example at a shutdown. Resolves once
   * the server has answered or the lease is over anyway. It never rejects.
   */
  giveBack(): Promise<void>;
}

/** Whose lease a delivery is on. */
export interface Holder {
  readonly maxAttempts: number;
  /** Reads the clock, and makes every delivery lose its lease if that is over. */
  check(): void;
  /** Lets go of `delivery`, and gives the report in which to say why. */
  release(delivery: Delivery<unknown>): AckBatch;
}

/** What the server says of an item that it delivers. */
export interface DeliveryTerms {
  /** The item's id in the stream. */
  readonly entry: string;
  readonly attempt: number;
  /** Whether a consumer has died while it held this item. */
  readonly isSuspect: boolean;
  /** When the command that took the item was sent. */
  readonly takenAt: number;
}

export class Delivery<T> implements RedisDelivery<T> {
  readonly value: T;
  readonly attempt: number;
  readonly #terms: DeliveryTerms;
  readonly #holder: Holder;
  #report: AckBatch | undefined;
  #loss: Error | undefined;
  #controller: AbortController | undefined;

  constructor(holder: Holder, terms: DeliveryTerms, value: T) {
    this.value = value;
    this.attempt = terms.attempt;
    this.#terms = terms;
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
    if (!this.#report) (this.#report = this.#holder.release(this)).acked.push(this.#terms.entry);
    if (!this.#loss) return this.#report.confirmed;
    const rejection = Promise.reject(this.#loss);
    rejection.catch(() => {});
    return rejection;
  }

  fail(error?: unknown): Promise<void> {
    return this.attempt < this.#holder.maxAttempts
      ? this.#putBack(this.attempt)
      : this.setAside(error);
  }

  /** Sets the item aside, whatever attempts it has left. */
  setAside(error: unknown): Promise<void> {
    const problem = error ?? 'The delivery failed, and no error was given';
    return this.#giveUp('aside', storedFailure(problem));
  }

  giveBack(): Promise<void> {
    return this.#putBack(this.attempt - 1);
  }

  lose(loss: Error): void {
    this.#loss = loss;
    void this.fail(loss);
    this.#controller?.abort(loss);
  }

  #putBack(spentAttempts: number): Promise<void> {
    // A lost lease is treated like a death, since one of the held items may have frozen this process.
    const isSuspect = this.#terms.isSuspect || this.#loss !== undefined;
    return this.#giveUp(isSuspect ? 'suspect' : 'back', `${spentAttempts}`);
  }

  #giveUp(how: 'back' | 'suspect' | 'aside', detail: string): Promise<void> {
    if (!this.#report) {
      this.#report = this.#holder.release(this);
      this.#report.givenUp.push(how, this.#terms.entry, detail);
    }
    return this.#report.settled;
  }
}
