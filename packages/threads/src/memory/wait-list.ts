// The wait queue in shared memory. Each thread has two seats in it: one for all of its async waiters,
// one for its blocking call. A seat's ticket gives its place, so there is no list to mend, and no
// operation here takes a lock, retries or waits for another thread.
//
// Nothing is ever handed to a waiter. It is woken, and takes what it wants by itself. So a waiter
// that leaves, dies or does not answer holds nothing.
//
// No lost wake-up: a waiter calls `arm`, tries once more, then sleeps on its futex word. A waker changes
// the state, then calls `wake`. One of the two sees what the other did. A waiter that was woken
// owes the rest a word: it arms again, or it leaves and wakes the next.
//
// Two releases on one thread share one `SharedWaitList` object, so its public methods keep their names.

import { wallClock } from '../runtime/clock.js';

// The header. A hint is a version times two, plus one while it is raised.
const NEXT_TICKET = 0;
const SLEEPERS_HINT = 1;
const OVERDUE_HINT = 2;
/** A cache line, so that the hints, which every call reads, share theirs with nothing busy. */
const HEADER_WORDS = 16;

// A seat.
const STATUS = 0;
const TICKET = 1;
const FUTEX_WORD = 2;
const SEAT_WORDS = 3;

// A status. An odd one means overdue, and is the time at which the waiter last said so.
const EMPTY = 0;
const AWAY = 2;
const WAITING = 4;

/** How long an overdue waiter holds others back without a sign of life. */
const LEASE_MS = 250;

/** The seat of a slot's async waiters. Its blocking call has the next one. */
export function asyncSeat(slot: number): number {
  return slot * 2;
}

/** How many words a line takes. */
export function waitListWords(maxThreads: number): number {
  return HEADER_WORDS + asyncSeat(maxThreads) * SEAT_WORDS;
}

/** The buffer that a line is in. */
interface Memory {
  readonly words: Int32Array;
  readonly slotsUsed: number;
}

export class SharedWaitList {
  readonly #memory: Memory;
  readonly #words: Int32Array;
  readonly #base: number;

  constructor(memory: Memory, base: number) {
    this.#memory = memory;
    this.#words = memory.words;
    this.#base = base;
  }

  /** Gives `seat` the last place. Others see it once it is armed. */
  join(seat: number): void {
    const ticket = Atomics.add(this.#words, this.#base + NEXT_TICKET, 1);
    Atomics.store(this.#words, this.#at(seat, TICKET), ticket);
  }

  /** Asks to be woken, and returns the value of the futex word to sleep on. Try once more in between. */
  arm(seat: number, isOverdue: boolean): number {
    if (isOverdue) this.renew(seat, wallClock());
    else Atomics.store(this.#words, this.#at(seat, STATUS), WAITING);
    const futexValue = Atomics.load(this.#words, this.bellOf(seat));
    this.#raise(SLEEPERS_HINT);
    return futexValue;
  }

  /** Says that `seat` is overdue, and that its thread was alive at `time` on the wall clock. */
  renew(seat: number, time: number): void {
    Atomics.store(this.#words, this.#at(seat, STATUS), time | 1);
    this.#raise(OVERDUE_HINT);
  }

  /** Empties `seat` or, if it `isAway`, keeps its place but lets others pass until it is armed. */
  leave(seat: number, isAway: boolean = false): void {
    Atomics.store(this.#words, this.#at(seat, STATUS), isAway ? AWAY : EMPTY);
    // The hint may have been lowered because this waiter was woken.
    this.#raise(SLEEPERS_HINT);
  }

  /** Wakes the first waiter, or all of them. With nobody to wake, it is a single load. */
  wake(isForAll: boolean): void {
    const hint = Atomics.load(this.#words, this.#base + SLEEPERS_HINT);
    if (hint & 1) this.#wake(isForAll, hint);
  }

  /** Wakes every waiter, whatever the hint says: a dead thread may have been the one to raise it. */
  rouse(): void {
    this.#raise(SLEEPERS_HINT);
    this.wake(true);
  }

  /** Wakes `seat`, and returns whether it was asleep. */
  ring(seat: number): boolean {
    Atomics.add(this.#words, this.bellOf(seat), 1);
    return Atomics.notify(this.#words, this.bellOf(seat)) > 0;
  }

  /** Whether another thread is overdue and ahead of `seat`. All are ahead of one that has not joined. */
  mustYield(seat: number, hasJoined: boolean): boolean {
    const hint = Atomics.load(this.#words, this.#base + OVERDUE_HINT);
    return (hint & 1) === 1 && this.#isBehindOverdue(seat, hasJoined, hint);
  }

  /** The seats that pass `test`, first place first, and those that are away last. */
  inOrder(test: (seat: number) => boolean): number[] {
    const seats: number[] = [];
    for (let seat = 0, end = asyncSeat(this.#memory.slotsUsed); seat < end; seat++) {
      if (test(seat)) seats.push(seat);
    }
    if (seats.length < 2) return seats;
    const next = Atomics.load(this.#words, this.#base + NEXT_TICKET);
    const ranks: number[] = [];
    for (const seat of seats) {
      ranks[seat] = this.#place(seat, next) + (this.#status(seat) === AWAY ? 2 ** 32 : 0);
    }
    return seats.sort((a, b) => ranks[a]! - ranks[b]!);
  }

  /** Whether a thread waits in either of the seats of `slot`. */
  isWaiting(slot: number): boolean {
    return this.#status(asyncSeat(slot)) !== EMPTY || this.#status(asyncSeat(slot) + 1) !== EMPTY;
  }

  /** The index of the word that `seat` sleeps on. */
  bellOf(seat: number): number {
    return this.#at(seat, FUTEX_WORD);
  }

  #wake(isForAll: boolean, hint: number): void {
    // A blocked thread is sure to answer. An event loop may be busy, so it counts for half.
    let wanted = isForAll ? Infinity : 2;
    for (const seat of this.inOrder((each) => this.#isPresent(each))) {
      if (this.ring(seat)) wanted -= seat & 1 ? 2 : 1;
      if (wanted <= 0) break;
    }
    // Last, so that if this thread stops before here, the next waker does the work again.
    this.#lower(SLEEPERS_HINT, hint);
  }

  #isBehindOverdue(seat: number, hasJoined: boolean, hint: number): boolean {
    const time = wallClock();
    let isAnyOverdue = false;
    for (let other = 0, end = asyncSeat(this.#memory.slotsUsed); other < end; other++) {
      const status = this.#status(other);
      if (!(status & 1) || Math.abs((time - status) | 0) > LEASE_MS) continue;
      isAnyOverdue = true;
      // A blocking call must pass its own thread's async waiters, which cannot run before it returns.
      if (other >> 1 === seat >> 1) continue;
      if (!hasJoined) return true;
      const next = Atomics.load(this.#words, this.#base + NEXT_TICKET);
      if (this.#place(other, next) < this.#place(seat, next)) return true;
    }
    if (!isAnyOverdue) this.#lower(OVERDUE_HINT, hint);
    return false;
  }

  /** Measured from the next ticket, so that places keep their order when tickets wrap around. */
  #place(seat: number, nextTicket: number): number {
    return (Atomics.load(this.#words, this.#at(seat, TICKET)) - nextTicket) | 0;
  }

  #isPresent(seat: number): boolean {
    const status = this.#status(seat);
    return status !== EMPTY && status !== AWAY;
  }

  #status(seat: number): number {
    return Atomics.load(this.#words, this.#at(seat, STATUS));
  }

  #raise(hint: number): void {
    Atomics.add(this.#words, this.#base + hint, 2);
    Atomics.or(this.#words, this.#base + hint, 1);
  }

  /** Does nothing if the hint was raised again since it was `seen`, for the scan may have missed that. */
  #lower(hint: number, seen: number): void {
    Atomics.compareExchange(this.#words, this.#base + hint, seen, seen - 1);
  }

  #at(seat: number, field: number): number {
    return this.#base + HEADER_WORDS + seat * SEAT_WORDS + field;
  }
}
