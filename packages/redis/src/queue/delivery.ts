import { lossController } from '../connection/lease.js';
import type { AckBatch } from './ack-batch.js';
import { storedFailure, type QueueTarget } from './target.js';

/**
 * An item that you have received. It stays reserved for you, under a lease that is renewed
 * automatically, until you call `ack`, `fail` or `giveBack`. Only the first of those calls has any
 * effect.
 */
export interface RedisDelivery<T> {
  /** The item. */
  readonly value: T;
  /** Which attempt at this item this is. The first attempt is 1. */
  readonly attempt: number;
  /**
   * Aborts with a `LeaseLostError` if the lease may have been lost. The attempt then counts as
   * failed.
   */
  readonly signal: AbortSignal;
  /**
   * Acknowledges the item, which removes it from the queue. Resolves once the server has confirmed
   * that. Rejects with a `LeaseLostError` if the lease was lost, or if the server does not answer
   * within the time set by the `lease` option. The item may then be delivered again.
   */
  ack(): Promise<void>;
  /**
   * Returns the item to the queue for another attempt, after the queue's `retryDelay`. If this was
   * its last attempt, the item is stored with `error` among the failed items, which `failed()`
   * lists. Resolves when the server has answered or the lease has run out. It never rejects.
   */
  fail(error?: unknown): Promise<void>;
  /**
   * Returns the item to the queue at once, without using up an attempt, for example during a
   * shutdown. Resolves when the server has answered or the lease has run out. It never rejects.
   */
  giveBack(): Promise<void>;
}

/** The object that keeps track of a consumer's received items, and renews the lease on them. */
export interface Holder {
  readonly target: QueueTarget;
  /** Reads the clock and, if the lease has run out, marks every held item as lost. */
  check(): void;
  /**
   * Stops holding the item. Returns the batch in which to tell the server whether the item was
   * acknowledged or given up.
   */
  release(delivery: Delivery<unknown>): AckBatch;
}

/** What the server tells us about an item that it delivers. */
export interface DeliveryTerms {
  /** The item's id in the stream. */
  readonly entry: string;
  readonly attempt: number;
  /** Whether a consumer has died while it held this item. */
  readonly isSuspect: boolean;
  /** When the command that took the item was sent. */
  readonly takenAt: number;
}

/**
 * A random factor for a retry's delay, which spreads out the retries of calls that failed together.
 * With the sixteenth that the server may add, it stays within a fifth either way.
 */
export function jitter(): number {
  return 0.8 + 0.325 * Math.random();
}

/** How many whole ms an item waits after the failure of its attempt number `attempt`. */
function delayAfter(attempt: number, retryDelay: number): number {
  return Math.ceil(retryDelay * Math.min(2 ** (attempt - 1), 64));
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

  /**
   * A number that is higher for an item that was added later. A stream id has the form MS-COUNT.
   */
  get position(): number {
    const [ms, count] = this.#terms.entry.split('-');
    return Number(ms) + Number(count) / 4096;
  }

  /** Whether the lease may have been lost, as `signal.aborted` would say. */
  get isLost(): boolean {
    this.#holder.check();
    return this.#loss !== undefined;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= lossController(this.#loss, () => this.#holder.check())).signal;
  }

  // `ack` does not check the lease first, because the server accepts a late acknowledgement if no
  // other consumer has taken the item.
  ack(): Promise<void> {
    if (!this.#report) (this.#report = this.#holder.release(this)).acked.push(this.#terms.entry);
    if (!this.#loss) return this.#report.confirmed;
    const rejection = Promise.reject(this.#loss);
    rejection.catch(() => {});
    return rejection;
  }

  fail(error?: unknown): Promise<void> {
    return this.failWithBatch(error, jitter());
  }

  /**
   * Like `fail`, with the delay multiplied by `factor`. Items that pass the same factor come back
   * together, and so stay in order.
   */
  failWithBatch(error: unknown, factor: number): Promise<void> {
    const { maxAttempts, retryDelay } = this.#holder.target;
    if (this.attempt >= maxAttempts) return this.setAside(error);
    // A lost lease counts as a consumer's death, after which the item is delivered again at once.
    return this.#putBack(
      this.attempt,
      this.#loss ? 0 : delayAfter(this.attempt, retryDelay * factor),
    );
  }

  /** Moves the item to the failed items, even if it has attempts left. */
  setAside(error: unknown): Promise<void> {
    const problem = error ?? 'The delivery failed, and no error was given';
    return this.#giveUp('aside', storedFailure(problem));
  }

  giveBack(): Promise<void> {
    return this.#putBack(this.attempt - 1, 0);
  }

  lose(loss: Error): void {
    this.#loss = loss;
    void this.fail(loss);
    this.#controller?.abort(loss);
  }

  #putBack(spentAttempts: number, delay: number): Promise<void> {
    // If the lease was lost, this item may be what froze the process. So mark it as a suspect, as
    // the server does with the items of a consumer that crashed. A suspect gets its last attempt
    // apart from other items.
    const isSuspect = this.#terms.isSuspect || this.#loss !== undefined;
    return this.#giveUp(isSuspect ? 'suspect' : 'back', `${spentAttempts} ${delay}`);
  }

  #giveUp(how: 'back' | 'suspect' | 'aside', detail: string): Promise<void> {
    if (!this.#report) {
      this.#report = this.#holder.release(this);
      this.#report.givenUp.push(how, this.#terms.entry, detail);
    }
    return this.#report.settled;
  }
}
