// A thread's pending async waits, and the one timer that looks after them all.

import { pause, type EventLoop } from '@asyncex/core/shared';
import { wallClock } from './clock.js';

/** A sleeper looks again this often, to renew its lease and to outlast a waker that stopped midway. */
export const HEARTBEAT_MS = 100;
/** A look costs several times a renewal, so more queues than this take turns at it. */
const LOOKS_PER_BEAT = 500;

/** A queue in which this thread has async waiters. */
export interface AsyncSide {
  /** Grants those that can be, and renews the lease of the rest. */
  serve(): void;
  /** Shows other threads that this one was alive at `time`. */
  renew(time: number): void;
  /** Called before the thread blocks, and so stops answering for those waiters. */
  stepAside(): void;
}

export class Heartbeat {
  readonly #loop: EventLoop;
  readonly #sides = new Set<AsyncSide>();
  #isScheduled = false;

  constructor(loop: EventLoop) {
    this.#loop = loop;
  }

  /** Looks after `side`, and keeps the thread alive, until `remove`. */
  add(side: AsyncSide): void {
    if (this.#sides.size === 0) this.#loop.ref();
    this.#sides.add(side);
    this.#schedule();
  }

  remove(side: AsyncSide): void {
    if (this.#sides.delete(side) && this.#sides.size === 0) this.#loop.unref();
  }

  /** Call before blocking, so that no other thread waits for this one's event loop. */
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
      // To the back, so that each gets its turn however many come and go.
      if (this.#sides.delete(side)) this.#sides.add(side);
      side.serve();
    }
    this.#isScheduled = false;
    this.#schedule();
  }
}
