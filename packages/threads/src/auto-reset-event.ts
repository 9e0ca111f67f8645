import type { WaitOptions } from '@asyncex/core';
import { checkType } from '@asyncex/core/internal';
import { AutoResetState } from './memory/auto-reset-state.js';
import { mailboxWords } from './memory/notifications.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/**
 * One wait. `seat` is its place in the shared wait list, and is set once the wait has joined that
 * list.
 */
interface SignalRequest {
  seat?: number;
}

/**
 * An event that threads share, and that wakes one waiter at a time: each call to `set` lets one
 * `wait` succeed.
 * @example
 * ```ts
 * const changed = new SharedAutoResetEvent();
 * changed.set();
 * // On any thread that was sent the handle:
 * await SharedAutoResetEvent.from(changed.handle).wait();
 * ```
 */
export class SharedAutoResetEvent extends SharedPrimitive<'SharedAutoResetEvent'> {
  readonly #state = this.mechanism(AutoResetState);

  readonly #waiters = this.addSharedQueue<SignalRequest, boolean>({
    take: ({ seat }) =>
      seat === undefined ? this.#state.takeRemembered() : this.#state.collect(seat),
    grant: () => true,
    onWait: (request, seat) => {
      this.#state.expect((request.seat = seat));
      // Another thread may have called `set` just before this wait joined the list of waiters. That
      // call found nobody to wake and left the event set, so unset the event and wake a waiter now.
      // Any later `set` will find this wait.
      if (this.#state.takeRemembered()) this.#state.signal();
    },
    onLeave: ({ seat }) => this.#state.withdraw(seat!),
  });

  /** Creates an event, which starts unset unless `isSet` is true. */
  constructor(isSet: boolean = false, options?: SharedOptions) {
    checkType('isSet', isSet, 'boolean');
    super('SharedAutoResetEvent', options, { words: mailboxWords, queues: 1 });
    if (isSet) this.set();
  }

  /**
   * Opens the event on this thread, from the `handle` that another thread sent. If it is already
   * open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedAutoResetEvent'>): SharedAutoResetEvent {
    return SharedAutoResetEvent.open(
      'SharedAutoResetEvent',
      handle,
      (options) => new SharedAutoResetEvent(false, options),
    );
  }

  /** Whether the event is set, which means that the next `wait` will succeed at once. */
  get isSet(): boolean {
    return this.#state.isSet;
  }

  /**
   * Wakes one waiter on any thread. If nothing is waiting, the event stays set until the next
   * `wait`. Setting an event that is already set has no effect.
   */
  set(): void {
    this.memory.checkOpen();
    this.#state.signal();
    this.#waiters.serve();
  }

  /** Unsets the event, so that the next `wait` needs a new `set`. */
  reset(): void {
    this.memory.checkOpen();
    this.#state.takeRemembered();
  }

  /**
   * Waits until the event is set, and unsets it. A cancelled wait rejects and does not use up a
   * `set`.
   */
  async wait(options?: WaitOptions): Promise<void> {
    await this.#waiters.waitPaced({}, options);
  }

  /**
   * Like `wait`, but blocks the thread. A call that times out throws and does not use up a `set`.
   */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.waitSync({}, options);
  }

  /** Unsets the event and returns true if it was set. Otherwise returns false. */
  tryWait(): boolean {
    return this.#waiters.tryWait({}) === true;
  }

  /** @internal */
  protected ownState(): object {
    return { isSet: this.isSet };
  }
}
