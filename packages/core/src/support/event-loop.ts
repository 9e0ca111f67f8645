// Two services for code that waits on other threads. One keeps this thread alive during a wait. The
// other makes sure that a long run of waits that succeed at once does not stop timers and I/O from
// running.

import { now, pause } from './clock.js';

const { setInterval, clearInterval } = globalThis;

/** If waits keep succeeding immediately for this many ms, we pause to let timers and I/O run. */
const SLICE_MS = 4;
/** The shortest pause that still goes through the event loop's timers. */
const INSTANT_MS = 0.01;
/**
 * Reading the clock is costly: it takes a fifth as long as a whole wait that succeeds immediately.
 * So when two readings are less than `QUICK_MS` apart, we skip the next `SKIPPED_READINGS`.
 */
const QUICK_MS = 0.05;
const SKIPPED_READINGS = 7;

export class EventLoop {
  #needCount = 0;
  #keepAlive: ReturnType<typeof setInterval> | undefined;
  /** A promise that resolves when the event loop has next run. */
  #turn: Promise<void> | undefined;
  #turnAskedAt = 0;
  #lastReading = 0;
  #skipsLeft = 0;

  /**
   * Keeps the thread alive until `unref` is called. A pending `Atomics.waitAsync` alone would not
   * stop the thread from exiting.
   */
  ref(): void {
    if (this.#needCount++ === 0) this.#keepAlive = setInterval(() => {}, 2 ** 30);
  }

  unref(): void {
    if (--this.#needCount === 0) clearInterval(this.#keepAlive);
  }

  /**
   * Resolves once timers and I/O have had a chance to run. If `keepsAlive` is false, the thread may
   * exit before then.
   */
  nextTurn(keepsAlive: boolean): Promise<void> {
    if (!keepsAlive) return this.#askForTurn();
    this.ref();
    return this.#askForTurn().then(() => this.unref());
  }

  /**
   * If timers and I/O have had no chance to run for `SLICE_MS`, returns a promise that resolves
   * once they have had one. Otherwise returns `undefined`.
   */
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
