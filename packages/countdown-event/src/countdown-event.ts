import { InvalidStateError, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, checkType, Primitive, type Rule } from '@asyncex/core/internal';

/** The options of {@link AsyncCountdownEvent}. */
export interface CountdownOptions extends PrimitiveOptions {
  /**
   * If true, the count may go above or below zero again after reaching zero, which unsets the
   * event. Default false.
   */
  reusable?: boolean | undefined;
}

/**
 * An event that becomes set when its count reaches zero. It then stays set for good, unless it is
 * `reusable`.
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

  /** Creates an event that becomes set after `count` calls to `signal`. */
  constructor(count: number, options?: CountdownOptions) {
    super('AsyncCountdownEvent', options);
    const { reusable = false } = checkOptions(options);
    checkCount('count', count);
    checkType('reusable', reusable, 'boolean');
    this.#isReusable = reusable;
    this.#count = count;
  }

  /** How many signals are still needed. It can be negative only if the event is `reusable`. */
  get currentCount(): number {
    return this.#count;
  }

  /** Whether the count is zero. */
  get isSet(): boolean {
    return this.#count === 0;
  }

  /**
   * Lowers the count by `count`. Unless the event is `reusable`, this throws a `RangeError` if the
   * count would go below zero, and an `InvalidStateError` if the event is already set.
   */
  signal(count: number = 1): void {
    this.#change(count, -1, this.#isReusable ? -Number.MAX_SAFE_INTEGER : 0);
  }

  /**
   * Raises the count by `count`. Unless the event is `reusable`, this throws an `InvalidStateError`
   * if the event is already set.
   */
  addCount(count: number = 1): void {
    this.#change(count, 1, Number.MAX_SAFE_INTEGER);
  }

  /**
   * Waits until the count reaches or crosses zero. A cancelled wait rejects and does not change the
   * count.
   */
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
