// The state is a counter that rises by one each time the event becomes set or unset, so it is odd
// while the event is set. A waiter succeeds once the counter differs from the value that it first
// saw. So a `set` frees the waiter even if `reset` is called before the waiter wakes.

import type { WaitOptions } from '@asyncex/core';
import { checkType } from '@asyncex/core/internal';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

const STATE = 0;

/**
 * An event that threads share, and that works like a gate: tasks wait while it is unset, and all
 * pass once it is set.
 * @example
 * ```ts
 * const ready = new SharedManualResetEvent();
 * setTimeout(() => ready.set());
 * // On any thread that was sent the handle:
 * await SharedManualResetEvent.from(ready.handle).wait();
 * ```
 */
export class SharedManualResetEvent extends SharedPrimitive<'SharedManualResetEvent'> {
  readonly #waiters = this.addSharedQueue<number, void>({
    take: (seen) => (seen & 1) === 1 || this.#load() !== seen,
    grant: () => {},
  });

  /** Creates an event, which starts unset unless `isSet` is true. */
  constructor(isSet: boolean = false, options?: SharedOptions) {
    checkType('isSet', isSet, 'boolean');
    super('SharedManualResetEvent', options, { words: () => 1, queues: 1 });
    if (isSet) this.set();
  }

  /**
   * Opens the event on this thread, from the `handle` that another thread sent. If it is already
   * open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedManualResetEvent'>): SharedManualResetEvent {
    return SharedManualResetEvent.open(
      'SharedManualResetEvent',
      handle,
      (options) => new SharedManualResetEvent(false, options),
    );
  }

  /** Whether the event is set, which means that a `wait` succeeds at once. */
  get isSet(): boolean {
    return (this.#load() & 1) === 1;
  }

  /**
   * Sets the event, so that later waits succeed at once. It wakes everything that is waiting now,
   * even if `reset` is called straight afterwards.
   */
  set(): void {
    this.memory.checkOpen();
    Atomics.or(this.memory.words, STATE, 1);
    this.#waiters.wake();
  }

  /** Unsets the event, so that later calls to `wait` have to wait again. */
  reset(): void {
    this.memory.checkOpen();
    const seen = this.#load();
    // If the compare-exchange fails, another thread has just reset the event, so there is nothing
    // left to do.
    if (seen & 1) Atomics.compareExchange(this.memory.words, STATE, seen, seen + 1);
  }

  /** Waits until the event is set. A cancelled wait rejects and does not affect other waiters. */
  wait(options?: WaitOptions): Promise<void> {
    return this.#waiters.waitPaced(this.#load(), options);
  }

  /**
   * Like `wait`, but blocks the thread. A call that times out throws and does not affect other
   * waiters.
   */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.waitSync(this.#load(), options);
  }

  /** @internal */
  protected ownState(): object {
    return { isSet: this.isSet };
  }

  #load(): number {
    return Atomics.load(this.memory.words, STATE);
  }
}
