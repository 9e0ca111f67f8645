// A thread's event loop: keeps it alive while it is needed, and sees that it gets to run.

import { now, pause } from './clock.js';

const { setInterval, clearInterval } = globalThis;

/** How long waits that are granted at once may follow each other before timers and I/O get a turn. */
const SLICE_MS = 4;
/** As short as a pause can be and still end among the timers. */
const INSTANT_MS = 0.01;
/** Reading the clock is a fifth of such a wait. When two readings are this close, the next few are left out. */
const QUICK_MS = 0.05;
const SKIPPED_READINGS = 7;

export class EventLoop {
  #needCount = 0;
  #keepAlive: ReturnType<typeof setInterval> | undefined;
  /** Pending until the event loop has run. */
  #turn: Promise<void> | undefined;
  #turnAskedAt = 0;
  #lastReading = 0;
  #skipsLeft = 0;

  /** Keeps the thread alive until `unref`, which `Atomics.waitAsync` alone does not. */
  ref(): void {
    if (this.#needCount++ === 0) this.#keepAlive = setInterval(() => {}, 2 ** 30);
  }

  unref(): void {
    if (--this.#needCount === 0) clearInterval(this.#keepAlive);
  }

  /** Resolves once timers and I/O have had a turn. Unless it `keepsAlive`, the thread may end first. */
  nextTurn(keepsAlive: boolean): Promise<void> {
    if (!keepsAlive) return this.#askForTurn();
    this.ref();
    return this.#askForTurn().then(() => this.unref());
  }

  /** The next turn, if the event loop has had none for too long. */
  turnIfDue(): Promise<void> | undefined {
    void this.#askForTurn();
    if (this.#skipsLeft-- > 0) return undefined;
    const time = now();
    if (time - this.#turnAskedAt >= SLICE_MS) return this.nextTurn(true);
    this.#skipsLeft = time - this.#lastReading < QUICK_MS ? SKIPPED_READINGS : 0;
    this.#lastReading = time;
    return undefined;
  }

  #askForTurn(): Promise<void> {
    if (this.#turn) return this.#turn;
    this.#turnAskedAt = now();
    return (this.#turn = pause(INSTANT_MS).then(() => (this.#turn = undefined)));
  }
}
