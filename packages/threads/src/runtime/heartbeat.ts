// The heartbeat is one timer for all of a thread's pending async waits. On each beat, it shows
// other threads that this thread is alive, so that they keep giving way to its waiters. It also
// makes the waiters try again, in case the thread that should have woken them has died.

import { pause, type EventLoop } from '@asyncex/core/shared';
import { wallClock } from './clock.js';

/**
 * The time between beats. A blocking call also wakes up this often, to show that its thread is
 * alive and to try again.
 */
export const HEARTBEAT_MS = 100;
/**
 * The most wait queues whose waiters try again on one beat. Trying again costs several times as
 * much as only showing that the thread is alive, so any further queues try on a later beat.
 */
const LOOKS_PER_BEAT = 500;

/** A queue in which this thread has async waiters. */
export interface AsyncSide {
  /**
   * Lets through each waiter whose request can be met now. If any waiters remain, this also shows
   * other threads that this thread is alive.
   */
  serve(): void;
  /** Shows other threads that this thread was alive at `time`. */
  renew(time: number): void;
  /**
   * Lets other threads go ahead of this queue's async waiters. It is called just before this thread
   * blocks, because async waiters cannot run on a blocked thread.
   */
  stepAside(): void;
}

export class Heartbeat {
  readonly #loop: EventLoop;
  readonly #sides = new Set<AsyncSide>();
  #isScheduled = false;

  constructor(loop: EventLoop) {
    this.#loop = loop;
  }

  /**
   * Includes the queue `side` in every beat, and stops the thread from exiting, until `remove` is
   * called.
   */
  add(side: AsyncSide): void {
    if (this.#sides.size === 0) this.#loop.ref();
    this.#sides.add(side);
    this.#schedule();
  }

  remove(side: AsyncSide): void {
    if (this.#sides.delete(side) && this.#sides.size === 0) this.#loop.unref();
  }

  /**
   * Call this before blocking, so that other threads do not give way to async waiters that cannot
   * run.
   */
  stepAside(): void {
    for (const side of this.#sides) side.stepAside();
  }

  #schedule(): void {
    if (this.#isScheduled || this.#sides.size === 0) return;
    this.#isScheduled = true;
    void pause(HEARTBEAT_MS).then(() => this.#beat());
  }

  #beat(): void {
    const time = wallClock();
    const due: AsyncSide[] = [];
    for (const side of this.#sides) {
      if (due.length < LOOKS_PER_BEAT) due.push(side);
      else side.renew(time);
    }
    for (const side of due) {
      // Move the queue to the back of the set, so that every queue gets its turn.
      if (this.#sides.delete(side)) this.#sides.add(side);
      side.serve();
    }
    this.#isScheduled = false;
    this.#schedule();
  }
}
