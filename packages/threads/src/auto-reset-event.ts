import type { WaitOptions } from '@asyncex/core';
import { checkType } from '@asyncex/core/internal';
import { AutoResetState } from './memory/auto-reset-state.js';
import { mailboxWords } from './memory/notifications.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/** One wait. It has a seat once it expects a notification. */
interface SignalRequest {
  seat?: number;
}

/**
 * A turnstile between threads: each `set` lets one wait pass.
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
      // A `set` that missed this wait has been remembered by now, or will look again.
      if (this.#state.takeRemembered()) this.#state.signal();
    },
    onLeave: ({ seat }) => this.#state.withdraw(seat!),
  });

  /** Makes an event, unset by default. */
  constructor(isSet: boolean = false, options?: SharedOptions) {
    checkType('isSet', isSet, 'boolean');
    super('SharedAutoResetEvent', options, { words: mailboxWords, queues: 1 });
    if (isSet) this.set();
  }

  /** This thread's object for the event that `handle` stands for. */
  static from(handle: SharedHandle<'SharedAutoResetEvent'>): SharedAutoResetEvent {
    return SharedAutoResetEvent.open(
      'SharedAutoResetEvent',
      handle,
      (options) => new SharedAutoResetEvent(false, options),
    );
  }

  /** Whether a `set` is waiting for a wait to take it. */
  get isSet(): boolean {
    return this.#state.isSet;
  }

  /** Frees one waiter. With none, it is remembered for the next wait; several count as one. */
  set(): void {
    this.memory.checkOpen();
    this.#state.signal();
    this.#waiters.serve();
  }

  /** Forgets a remembered `set`. */
  reset(): void {
    this.memory.checkOpen();
    this.#state.takeRemembered();
  }

  /** Waits for a `set` and takes it. A cancelled wait rejects and leaves the `set` to the next. */
  async wait(options?: WaitOptions): Promise<void> {
    await this.#waiters.waitPaced({}, options);
  }

  /** Blocks for a `set` and takes it. A call that times out throws and leaves the `set` to the next. */
  waitSync(options?: SyncWaitOptions): void {
    this.#waiters.waitSync({}, options);
  }

  /** Takes a remembered `set`, if there is one. */
  tryWait(): boolean {
    return this.#waiters.tryWait({}) === true;
  }

  /** @internal */
  protected ownState(): object {
    return { isSet: this.isSet };
  }
}
