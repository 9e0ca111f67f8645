// An auto-reset event's shared memory: notifications, and a flag for one that found no waiter.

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

  /** Notifies the first waiter or, with none, is remembered. */
  override signal(): void {
    do {
      if (this.sendOne()) return;
      Atomics.store(this.#words, IS_SET, 1);
      // A wait that began meanwhile may have looked too early to see that.
    } while (this.isExpected && this.takeRemembered());
  }

  takeRemembered(): boolean {
    return Atomics.exchange(this.#words, IS_SET, 0) === 1;
  }

  override restore(slot: number): void {
    super.restore(slot);
    // The thread may have died in `signal`, between remembering a `set` and looking again.
    if (this.isExpected && this.takeRemembered()) this.signal();
  }
}
