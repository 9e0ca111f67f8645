import type { WaitOptions } from '@asyncex/core';
import { checkType } from '@asyncex/core/internal';
import {
  SharedPrimitive,
  type SharedHandle,
  type SharedOptions,
  type SyncWaitOptions,
} from '@asyncex/core/shared';
import { mailboxWords, Notifications } from './notifications.js';

const IS_SET = 0;

/** One wait. It has a seat once it expects a notification. */
interface Request {
  seat?: number;
}

/** A turnstile between threads: each `set` lets one wait pass. */
export class SharedAutoResetEvent extends SharedPrimitive<'SharedAutoResetEvent'> {
  readonly #waiters = this.addSharedQueue<Request, boolean>({
    take: ({ seat }) => (seat === undefined ? this.#takeRemembered() : this.#mail.collect(seat)),
    grant: () => true,
    onWait: (request, seat) => {
      this.#mail.expect((request.seat = seat));
      // A `set` that missed this wait has been remembered by now, or will look again.
      if (this.#takeRemembered()) this.#signal();
    },
    onLeave: ({ seat }) => {
      if (this.#mail.withdraw(seat!)) this.#signal();
    },
  });

  readonly #mail: Notifications = new Notifications(this.memory.pairs, this.#waiters);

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
    return Atomics.load(this.memory.words, IS_SET) === 1;
  }

  /** Frees one waiter. With none, it is remembered for the next wait; several count as one. */
  set(): void {
    this.memory.checkOpen();
    this.#signal();
    this.#waiters.serve();
  }

  /** Forgets a remembered `set`. */
  reset(): void {
    this.memory.checkOpen();
    this.#takeRemembered();
  }

  /** Waits for a `set` and takes it. A cancelled wait rejects and leaves the `set` to the next. */
  async wait(options?: WaitOptions): Promise<void> {
    await this.#waiters.wait({}, options);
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
  protected override restore(slot: number): void {
    this.#mail.restore(slot, () => this.#signal());
    // It may have died in `#signal`, between remembering a `set` and looking again.
    if (this.#mail.isExpected && this.#takeRemembered()) this.#signal();
  }

  /** @internal */
  protected ownState(): object {
    return { isSet: this.isSet };
  }

  #signal(): void {
    do {
      if (this.#mail.sendOne()) return;
      Atomics.store(this.memory.words, IS_SET, 1);
      // A wait that began meanwhile may have looked too early to see that.
    } while (this.#mail.isExpected && this.#takeRemembered());
  }

  #takeRemembered(): boolean {
    return Atomics.exchange(this.memory.words, IS_SET, 0) === 1;
  }
}
