// Notifications for condition variables and auto-reset events. Unlike a lock's release, a
// notification is meant for one waiter, and leaves no state that other waiters could check.
//
// Each thread has two entries in the wait list, called seats (see wait-list.ts). Each seat has a
// mailbox with two numbers: how many of its waits expect a notification, and how many have been
// sent one. Both numbers change in one atomic step. So if a wait is cancelled just as a
// notification is sent, either the cancellation or the sending clearly comes first, and the
// notification is not lost.

import type { SharedState } from '../runtime/attachment.js';
import { Pair } from './pair.js';
import type { SharedWaitList } from './wait-list.js';

/**
 * The index of the first mailbox (a pair of notification counters), counted in pairs of words. The
 * pairs before it are for the primitive's own state.
 */
const FIRST_MAILBOX = 8;

/** How many words the mailboxes take, including the primitive's own words before them. */
export function mailboxWords(maxThreads: number): number {
  return 2 * (FIRST_MAILBOX + 2 * maxThreads);
}

export class Notifications {
  readonly #pairs: BigInt64Array;
  readonly #line: SharedWaitList;

  constructor({ pairs, lines }: SharedState) {
    this.#pairs = pairs;
    this.#line = lines[0]!;
  }

  /** Whether any wait expects a notification. */
  get isExpected(): boolean {
    return this.#expecting().length > 0;
  }

  /** Records that one more wait expects a notification. `seat` is its entry in the wait list. */
  expect(seat: number): void {
    for (;;) {
      const box = this.#load(seat);
      if (box.replace(box.first + 1, box.second)) return;
    }
  }

  /**
   * Takes a notification that was sent to the wait-list entry `seat`. Returns false if there is
   * none.
   */
  collect(seat: number): boolean {
    for (;;) {
      const box = this.#load(seat);
      if (box.second === 0) return false;
      if (box.replace(box.first, box.second - 1)) return true;
    }
  }

  /**
   * Removes a wait that was cancelled. If it had already been sent a notification, that
   * notification goes to another waiter.
   */
  withdraw(seat: number): void {
    for (;;) {
      const box = this.#load(seat);
      if (box.first === 0) break;
      if (box.replace(box.first - 1, box.second)) return;
    }
    if (this.collect(seat)) this.signal();
  }

  /** Notifies the first waiter. If there is no waiter, this does nothing. */
  signal(): void {
    this.sendOne();
  }

  /** Notifies the first waiter, and returns whether there was one. */
  protected sendOne(): boolean {
    // Look again if no send succeeds, because the waiters that we found may have left and new ones
    // may have arrived.
    for (let seats; (seats = this.#expecting()).length > 0;) {
      if (seats.some((seat) => this.#send(seat, 1))) return true;
    }
    return false;
  }

  sendAll(): void {
    for (const seat of this.#expecting()) this.#send(seat, Infinity);
  }

  /**
   * Forgets the waits of the dead thread in `slot`. Each notification that the thread was sent but
   * never took goes to another waiter.
   */
  restore(slot: number): void {
    const seats = [2 * slot, 2 * slot + 1];
    let unread = 0;
    for (const seat of seats) {
      let box;
      do box = this.#load(seat);
      while (!box.replace(0, 0));
      unread += box.second;
    }
    while (unread-- > 0) this.signal();
  }

  #expecting(): number[] {
    return this.#line.inOrder((seat) => this.#load(seat).first > 0);
  }

  #send(seat: number, most: number): boolean {
    for (;;) {
      const box = this.#load(seat);
      const count = Math.min(box.first, most);
      if (count === 0) return false;
      if (!box.replace(box.first - count, box.second + count)) continue;
      this.#line.wakeSeat(seat);
      return true;
    }
  }

  #load(seat: number): Pair {
    return new Pair(this.#pairs, FIRST_MAILBOX + seat);
  }
}
