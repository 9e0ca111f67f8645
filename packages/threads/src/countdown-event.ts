// Shared memory holds two numbers: the count, and how many times the count has reached or crossed
// zero. A waiter succeeds once the second number differs from the value that it first saw. So the
// waiter is freed even if the count has left zero again by the time it wakes.

import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import { checkCount, checkOptions, checkType } from '@asyncex/core/internal';
import { MAX_COUNT, Pair } from './memory/pair.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/** The options of {@link SharedCountdownEvent}. */
export interface SharedCountdownOptions extends SharedOptions {
  /**
   * If true, the count may go above or below zero again after reaching zero, which unsets the
   * event. Default false.
   */
  reusable?: boolean | undefined;
}

/**
 * An event that threads share, and that becomes set when its count reaches zero. It then stays set
 * for good, unless it is `reusable`.
 * @example
 * ```ts
 * const started = new SharedCountdownEvent(1);
 * // On any thread that was sent the handle:
 * SharedCountdownEvent.from(started.handle).signal();
 * await started.wait();
 * ```
 */
export class SharedCountdownEvent extends SharedPrimitive<'SharedCountdownEvent'> {
  readonly #isReusable: boolean;

  readonly #waiters = this.addSharedQueue<Pair, void>({
    take: (seen) => seen.first === 0 || this.#load().second !== seen.second,
    grant: () => {},
  });

  /**
   * Creates an event that becomes set after `count` calls to `signal`. The count can be at most
   * 2^31-1.
   */
  constructor(count: number, options?: SharedCountdownOptions) {
    const { reusable = false } = checkOptions(options);
    checkCount('count', count, 0, MAX_COUNT);
    checkType('reusable', reusable, 'boolean');
    super('SharedCountdownEvent', options, { words: () => 2, queues: 1, options: { reusable } });
    this.#isReusable = reusable;
    if (this.memory.isNew) this.#load().replace(count, 0);
  }

  /**
   * Opens the event on this thread, from the `handle` that another thread sent. If it is already
   * open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedCountdownEvent'>): SharedCountdownEvent {
    return SharedCountdownEvent.open(
      'SharedCountdownEvent',
      handle,
      (options) => new SharedCountdownEvent(0, options),
    );
  }

  /** How many signals are still needed. It can be negative only if the event is `reusable`. */
  get currentCount(): number {
    return this.#load().first;
  }

  /** Whether the count is zero. */
  get isSet(): boolean {
    return this.currentCount === 0;
  }

  /**
   * Lowers the count by `count`. Unless the event is `reusable`, this throws a `RangeError` if the
   * count would go below zero, and an `InvalidStateError` if the event is already set.
   */
  signal(count: number = 1): void {
    this.#change(count, -1, this.#isReusable ? -MAX_COUNT : 0);
  }

  /**
   * Raises the count by `count`. Unless the event is `reusable`, this throws an `InvalidStateError`
   * if the event is already set.
   */
  addCount(count: number = 1): void {
    this.#change(count, 1, MAX_COUNT);
  }

  /**
   * Waits until the count reaches or crosses zero. A cancelled wait rejects and changes nothing.
   */
  wait(options?: WaitOptions): Promise<void> {
    return this.#waiters.waitPaced(this.#load(), options);
  }

  /** Blocks until the count reaches or crosses zero. A call that times out throws. */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.waitSync(this.#load(), options);
  }

  /** @internal */
  protected ownState(): object {
    return { currentCount: this.currentCount };
  }

  #change(count: number, direction: 1 | -1, limit: number): void {
    checkCount('count', count);
    this.memory.checkOpen();
    for (;;) {
      const state = this.#load();
      if (count > 0 && state.first === 0 && !this.#isReusable) {
        throw new InvalidStateError(`${this.waitContext.label} is at zero, and is not reusable`);
      }
      checkCount('count', count, 0, Math.abs(limit - state.first));
      const after = state.first + direction * count;
      const isCrossing = state.first !== 0 && Math.sign(after) !== Math.sign(state.first);
      if (!state.replace(after, state.second + Number(isCrossing))) continue;
      if (isCrossing) this.#waiters.wake();
      return;
    }
  }

  #load(): Pair {
    return new Pair(this.memory.pairs, 0);
  }
}
