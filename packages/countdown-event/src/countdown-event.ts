import { InvalidStateError, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, checkType, Primitive, type Rule } from '@asyncex/core/internal';

/** The options of {@link AsyncCountdownEvent}. */
export interface CountdownOptions extends PrimitiveOptions {
  /** Lets the count leave zero in either direction, which unsets the event. Default false. */
  reusable?: boolean | undefined;
}

/**
 * An event that is set when its count is zero. Unless it is `reusable`, that is final.
 * @example
 * ```ts
 * const replies = new AsyncCountdownEvent(2);
 * for (const ms of [5, 10]) setTimeout(() => replies.signal(), ms);
 * await replies.wait();
 * ```
 */
export class AsyncCountdownEvent extends Primitive<'AsyncCountdownEvent'> {
  readonly #isReusable: boolean;
  #count: number;

  static readonly #rule: Rule<AsyncCountdownEvent> = {
    canGrant: (event) => event.#count === 0,
    grant: () => {},
  };

  /** Makes an event that `count` signals will set. */
  constructor(count: number, options?: CountdownOptions) {
    super('AsyncCountdownEvent', options);
    const { reusable = false } = checkOptions(options);
    checkCount('count', count);
    checkType('reusable', reusable, 'boolean');
    this.#isReusable = reusable;
    this.#count = count;
  }

  /** How many signals are still to come. Only a `reusable` event's can be negative. */
  get currentCount(): number {
    return this.#count;
  }

  /** Whether the count is zero. */
  get isSet(): boolean {
    return this.#count === 0;
  }

  /**
   * Lowers the count. Unless the event is `reusable`, going past zero is a `RangeError`, and
   * signalling once it is set an `InvalidStateError`.
   */
  signal(count: number = 1): void {
    this.#change(count, -1, this.#isReusable ? -Number.MAX_SAFE_INTEGER : 0);
  }

  /** Raises the count. Unless the event is `reusable`, doing so once it is set is an `InvalidStateError`. */
  addCount(count: number = 1): void {
    this.#change(count, 1, Number.MAX_SAFE_INTEGER);
  }

  /** Waits until the count reaches or crosses zero. A cancelled wait rejects and leaves the count alone. */
  wait(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncCountdownEvent.#rule, undefined, options);
  }

  /** @internal */
  inspectState(): object {
    return { currentCount: this.#count };
  }

  #change(count: number, direction: 1 | -1, limit: number): void {
    checkCount('count', count);
    if (count > 0 && this.isSet && !this.#isReusable) {
      throw new InvalidStateError(`${this.waitContext.label} has reached zero and is not reusable`);
    }
    const before = this.#count;
    checkCount('count', count, 0, Math.abs(limit - before));
    this.#count += direction * count;
    if (Math.sign(this.#count) !== Math.sign(before) && this.waiterCount > 0) {
      this.queueBy(AsyncCountdownEvent.#rule).wake();
    }
  }
}
