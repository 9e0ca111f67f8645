// The state counts changes, and is odd while the event is set. A waiter passes once it differs from
// what the waiter first saw, so a `set` frees it even if `reset` follows before it looks.

import type { WaitOptions } from '@asyncex/core';
import { checkType } from '@asyncex/core/internal';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

const STATE = 0;

/**
 * A gate between threads: while it is set, every wait passes.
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

  /** Makes an event, unset by default. */
  constructor(isSet: boolean = false, options?: SharedOptions) {
    checkType('isSet', isSet, 'boolean');
    super('SharedManualResetEvent', options, { words: () => 1, queues: 1 });
    if (isSet) this.set();
  }

  /** This thread's object for the event that `handle` stands for. */
  static from(handle: SharedHandle<'SharedManualResetEvent'>): SharedManualResetEvent {
    return SharedManualResetEvent.open(
      'SharedManualResetEvent',
      handle,
      (options) => new SharedManualResetEvent(false, options),
    );
  }

  /** Whether waits pass. */
  get isSet(): boolean {
    return (this.#load() & 1) === 1;
  }

  /** Frees every current waiter, even if `reset` follows at once, and lets later waits pass. */
  set(): void {
    this.memory.checkOpen();
    Atomics.or(this.memory.words, STATE, 1);
    this.#waiters.wake();
  }

  /** Makes later waits wait again. */
  reset(): void {
    this.memory.checkOpen();
    const seen = this.#load();
    // If this fails, another thread's `reset` has just done the same.
    if (seen & 1) Atomics.compareExchange(this.memory.words, STATE, seen, seen + 1);
  }

  /** Waits until the event is set. A cancelled wait rejects and affects no other. */
  wait(options?: WaitOptions): Promise<void> {
    return this.#waiters.waitPaced(this.#load(), options);
  }

  /** Blocks until the event is set. A call that times out throws and affects no other. */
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
