// The shared memory of an auto-reset event. Calling `set` sends a notification to one waiter. If
// there is no waiter, the call raises the `IS_SET` flag instead.

import type { SharedState } from '../runtime/attachment.js';
import { Notifications } from './notifications.js';

const IS_SET = 0;

export class AutoResetState extends Notifications {
  readonly #words: Int32Array;

  constructor(memory: SharedState) {
    super(memory);
    this.#words = memory.words;
  }

  get isSet(): boolean {
    return Atomics.load(this.#words, IS_SET) === 1;
  }

  /**
   * Notifies the first waiter. If there is no waiter, raises the flag for the next wait to find.
   */
  override signal(): void {
    do {
      if (this.sendOne()) return;
      Atomics.store(this.#words, IS_SET, 1);
      // A wait that started just now may have checked the flag before we raised it. If so, take the
      // flag back and notify that wait.
    } while (this.isExpected && this.takeRemembered());
  }

  takeRemembered(): boolean {
    return Atomics.exchange(this.#words, IS_SET, 0) === 1;
  }

  override restore(slot: number): void {
    super.restore(slot);
    // The dead thread may have been in `signal`, after raising `IS_SET` but before checking again
    // for waiters. A waiter would then sleep although the event is set, so make that check here.
    if (this.isExpected && this.takeRemembered()) this.signal();
  }
}
