// Wake-ups that are meant for one waiter each, and are not kept in any state that it could look at.
// Each seat has a mailbox: how many of its waits expect one, and how many have been sent one. The
// two change in one step, so a wait that gives up and a sender cannot both win.

import type { SharedState } from '../runtime/attachment.js';
import { Pair } from './pair.js';
import type { SharedWaitList } from './wait-list.js';

/** The pairs before this one are the primitive's. */
const FIRST_MAILBOX = 8;

/** How many words the mailboxes take, with the primitive's own before them. */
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

  /** Counts in one more wait of `seat`. */
  expect(seat: number): void {
    for (;;) {
      const box = this.#load(seat);
      if (box.replace(box.first + 1, box.second)) return;
    }
  }

  /** Counts a wait out, if `seat` has a notification for it. */
  collect(seat: number): boolean {
    for (;;) {
      const box = this.#load(seat);
      if (box.second === 0) return false;
      if (box.replace(box.first, box.second - 1)) return true;
    }
  }

  /** Counts out a wait that gave up. A notification that it had been sent is passed on. */
  withdraw(seat: number): void {
    for (;;) {
      const box = this.#load(seat);
      if (box.first === 0) break;
      if (box.replace(box.first - 1, box.second)) return;
    }
    if (this.collect(seat)) this.signal();
  }

  /** Notifies the first waiter. With none, the notification is lost. */
  signal(): void {
    this.sendOne();
  }

  /** Notifies the first waiter, and returns whether there was one. */
  protected sendOne(): boolean {
    // Those found may all have left since, and others come.
    for (let seats; (seats = this.#expecting()).length > 0;) {
      if (seats.some((seat) => this.#send(seat, 1))) return true;
    }
    return false;
  }

  sendAll(): void {
    for (const seat of this.#expecting()) this.#send(seat, Infinity);
  }

  /** Empties the mailboxes of a dead thread, and passes on each notification that it never took. */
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
      this.#line.ring(seat);
      return true;
    }
  }

  #load(seat: number): Pair {
    return new Pair(this.#pairs, FIRST_MAILBOX + seat);
  }
}
