// The list of waiting threads, in shared memory. Each thread has two fixed entries in it, called
// seats: one for all of its async waiters and one for its blocking call. A seat takes a numbered
// ticket when it joins, and the tickets give the order. There are no links to repair, so no
// operation here takes a lock, retries or waits for another thread.
//
// A lock or an item is never handed to a waiter. The waiter is woken, and then takes what it wants
// by itself. So a waiter that leaves, dies or fails to respond holds nothing.
//
// Because a waiter must wake up before it can take anything, a running thread can get ahead of it.
// To limit that, a waiter that has waited 1 ms marks itself as overdue, and other threads must then
// let it go first.
//
// No wake-up is lost, because of the order of the steps. A waiter calls `arm` to ask to be woken,
// tries once more to take what it wants, and then sleeps on its own futex word. A releasing thread
// changes the state, and then calls `wake`. So either the waiter sees the change, or the releasing
// thread sees the waiter. A waiter that has been woken must then either call `arm` again, or leave
// and wake the next waiter.

import { wallClock } from '../runtime/clock.js';

// The words at the start of the list. The two hints are flags that let a thread skip scanning the
// waiters. One means that a waiter may need waking, and the other that a waiter may have waited
// long enough to go first. A hint's lowest bit is the flag, and its other bits are a version
// number.
const NEXT_TICKET = 0;
const SLEEPERS_HINT = 1;
const OVERDUE_HINT = 2;
/**
 * The three words above get a whole cache line. Every call reads the two flags, so they should not
 * share a line with words that change often.
 */
const HEADER_WORDS = 16;

// The words of one seat, which is one entry in the list of waiters.
const STATUS = 0;
const TICKET = 1;
const FUTEX_WORD = 2;
const SEAT_WORDS = 3;

// The values of an entry's `STATUS` word. An odd value means that the waiter is overdue: it has
// waited so long that other threads must let it go first. The odd value is also the time at which
// the waiter's thread last confirmed that it was alive.
const EMPTY = 0;
const AWAY = 2;
const WAITING = 4;

/**
 * Other threads stop letting a long-waiting thread go first if it has shown no sign of life for
 * this long.
 */
const LEASE_MS = 250;

/**
 * The number of the list entry (seat) for the async waiters of the thread in `slot`. The entry for
 * that thread's blocking call is this number plus one.
 */
export function asyncSeat(slot: number): number {
  return slot * 2;
}

/** How many words a wait list takes. */
export function waitListWords(maxThreads: number): number {
  return HEADER_WORDS + asyncSeat(maxThreads) * SEAT_WORDS;
}

/** The shared buffer that contains a wait list. */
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

  /**
   * Gives the entry `seat` the last place in the list. Other threads do not see the entry until
   * `arm` is called.
   */
  join(seat: number): void {
    const ticket = Atomics.add(this.#words, this.#base + NEXT_TICKET, 1);
    Atomics.store(this.#words, this.#at(seat, TICKET), ticket);
  }

  /**
   * Asks other threads to wake the waiter in `seat`, and returns the value of the futex word to
   * sleep on. The caller must try once more to take what it wants before it sleeps.
   */
  arm(seat: number, isOverdue: boolean): number {
    if (isOverdue) this.renew(seat, wallClock());
    else Atomics.store(this.#words, this.#at(seat, STATUS), WAITING);
    const futexValue = Atomics.load(this.#words, this.futexIndexOf(seat));
    this.#raise(SLEEPERS_HINT);
    return futexValue;
  }

  /**
   * Tells other threads to let the waiter in `seat` go first, and records that its thread was alive
   * at `time`, which comes from `wallClock`.
   */
  renew(seat: number, time: number): void {
    Atomics.store(this.#words, this.#at(seat, STATUS), time | 1);
    this.#raise(OVERDUE_HINT);
  }

  /**
   * Removes the entry `seat` from the list. If `isAway` is true, the entry keeps its place instead,
   * but other threads may pass it until `arm` is called for it again.
   */
  leave(seat: number, isAway: boolean = false): void {
    Atomics.store(this.#words, this.#at(seat, STATUS), isAway ? AWAY : EMPTY);
    // Set the flag that says that a waiter may be asleep. The thread that woke this waiter may have
    // cleared the flag while others were still asleep, and `wake` would then skip them.
    this.#raise(SLEEPERS_HINT);
  }

  /** Wakes the first waiter, or all waiters. If nobody is asleep, this costs a single load. */
  wake(isForAll: boolean): void {
    const hint = Atomics.load(this.#words, this.#base + SLEEPERS_HINT);
    if (hint & 1) this.#wake(isForAll, hint);
  }

  /**
   * Wakes every waiter, even if the flag `SLEEPERS_HINT` says that nobody is asleep. The flag can
   * be wrong if a thread died before it could set it.
   */
  forceWakeAll(): void {
    this.#raise(SLEEPERS_HINT);
    this.wake(true);
  }

  /** Wakes the waiter in `seat`, and returns whether it was asleep. */
  wakeSeat(seat: number): boolean {
    Atomics.add(this.#words, this.futexIndexOf(seat), 1);
    return Atomics.notify(this.#words, this.futexIndexOf(seat)) > 0;
  }

  /**
   * Whether the caller in `seat` must give way to an earlier waiter on another thread that is
   * overdue (has waited at least 1 ms). A caller that has not joined the list must give way to an
   * overdue waiter on any other thread.
   */
  mustYield(seat: number, hasJoined: boolean): boolean {
    const hint = Atomics.load(this.#words, this.#base + OVERDUE_HINT);
    return (hint & 1) === 1 && this.#isBehindOverdue(seat, hasJoined, hint);
  }

  /**
   * Returns the list entries that pass `test`, in the order that they joined. Entries that are
   * letting others pass (`AWAY`) come last.
   */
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

  /** Whether the thread in `slot` is waiting, either asynchronously or in a blocking call. */
  isWaiting(slot: number): boolean {
    return this.#status(asyncSeat(slot)) !== EMPTY || this.#status(asyncSeat(slot) + 1) !== EMPTY;
  }

  /** The index of the futex word that the waiter in `seat` sleeps on. */
  futexIndexOf(seat: number): number {
    return this.#at(seat, FUTEX_WORD);
  }

  #wake(isForAll: boolean, hint: number): void {
    // Wake one blocked thread, or the async waiters of two threads. A blocked thread is sure to
    // respond at once, but an async waiter's event loop may be busy.
    let wanted = isForAll ? Infinity : 2;
    for (const seat of this.inOrder((each) => this.#isPresent(each))) {
      if (this.wakeSeat(seat)) wanted -= seat & 1 ? 2 : 1;
      if (wanted <= 0) break;
    }
    // Clear the flag that says that a waiter may be asleep only after the waking is done. If this
    // thread dies before this line, the next call to `wake` repeats the work.
    this.#lower(SLEEPERS_HINT, hint);
  }

  #isBehindOverdue(seat: number, hasJoined: boolean, hint: number): boolean {
    const time = wallClock();
    let isAnyOverdue = false;
    for (let other = 0, end = asyncSeat(this.#memory.slotsUsed); other < end; other++) {
      const status = this.#status(other);
      if (!(status & 1) || Math.abs((time - status) | 0) > LEASE_MS) continue;
      isAnyOverdue = true;
      // Never give way to a waiter on this same thread. A blocking call that gave way to its own
      // thread's async waiters would be stuck, because they cannot run until it returns.
      if (other >> 1 === seat >> 1) continue;
      if (!hasJoined) return true;
      const next = Atomics.load(this.#words, this.#base + NEXT_TICKET);
      if (this.#place(other, next) < this.#place(seat, next)) return true;
    }
    if (!isAnyOverdue) this.#lower(OVERDUE_HINT, hint);
    return false;
  }

  /**
   * A number that sorts waiters by the tickets that they took on joining the list. It is measured
   * back from the next ticket, so the order survives when ticket numbers wrap around.
   */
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

  /**
   * Clears a flag that tells threads to scan the list of waiters. `seen` is the value of the flag's
   * word before the caller's own scan. If the flag has been set again since then, it stays set,
   * because that scan may have missed a new waiter.
   */
  #lower(hint: number, seen: number): void {
    Atomics.compareExchange(this.#words, this.#base + hint, seen, seen - 1);
  }

  #at(seat: number, field: number): number {
    return this.#base + HEADER_WORDS + seat * SEAT_WORDS + field;
  }
}
