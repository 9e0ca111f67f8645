// `process` calls the user's function once for each item. Lease renewals and acknowledgements need
// the event loop. If a whole batch of those calls blocked the loop one after another, the lease
// could run out, and other consumers would repeat the work. Two rules prevent that.
//
// Calls that block as soon as they start are started in groups, and the event loop runs between the
// groups. Calls that do not block all fit in one group, so they still start together.
//
// Calls can also block after an `await`, for example when one reply from a database resumes them
// all. We cannot make the event loop run between those calls. So a timer measures how long the
// event loop stalls. After a stall that came close to the length of the lease, fewer calls run at
// once. The number then doubles after each lease without a stall, even if no call is running.

import { now, Timer } from '../connection/timer.js';

/**
 * We let the event loop run once the calls that we started in a row have blocked it for this many
 * ms, or for a tenth of the lease if that is less.
 */
const MAX_GROUP_TIME = 50;

/**
 * Lengths of an event-loop stall, as fractions of the lease. After a long stall, we lower the
 * concurrency so that the next stall should have the target length. A short stall is harmless.
 */
const [LONG_STALL, TARGET_STALL, SHORT_STALL] = [2 / 3, 1 / 3, 1 / 6];

/**
 * Keeps the user's function in one `process` call from blocking the event loop for so long that the
 * lease on the items runs out.
 */
export class Pacer {
  readonly #lease: number;
  readonly #concurrency: number;
  readonly #onChange: () => void;
  readonly #timer = new Timer({ keepsAlive: false });
  /** The most calls that may run at once. It is below `concurrency` only after a long stall. */
  #limit: number;
  #heldCount = 0;
  /**
   * The most items that were in progress at once since the last check for a stall.
   */
  #peakCount = 0;
  #calmSince = 0;

  /** `onChange` is called when the number of calls that may run at once is lowered or raised. */
  constructor(lease: number, concurrency: number, onChange: () => void) {
    this.#lease = lease;
    this.#limit = this.#concurrency = concurrency;
    this.#onChange = onChange;
  }

  get freeSlots(): number {
    return Math.max(0, this.#limit - this.#heldCount);
  }

  takeSlots(count: number): void {
    if (this.#peakCount === 0) this.#scheduleCheck();
    this.#heldCount += count;
    this.#peakCount = Math.max(this.#peakCount, this.#heldCount);
  }

  freeSlot(): void {
    this.#heldCount--;
  }

  /**
   * Calls `start` for one item after another, until those calls have blocked for too long. Returns
   * the items that were not started.
   */
  startGroup<Item>(items: Item[], start: (item: Item) => void): Item[] {
    const deadline = now() + Math.min(MAX_GROUP_TIME, this.#lease / 10);
    let count = 0;
    do start(items[count++]!);
    while (count < items.length && now() < deadline);
    return items.slice(count);
  }

  stop(): void {
    this.#timer.clear();
  }

  #scheduleCheck(): void {
    const startedAt = now();
    this.#timer.set(startedAt + this.#lease / 20, () => this.#check(now() - startedAt));
  }

  #check(elapsed: number): void {
    const [stall, before] = [elapsed / this.#lease, this.#limit];
    if (stall > SHORT_STALL) this.#calmSince = now();
    // Fewer calls at once cannot shorten a stall that had only one item in progress.
    if (stall > LONG_STALL && this.#peakCount > 1) {
      this.#limit = Math.max(1, Math.floor((this.#peakCount * TARGET_STALL) / stall));
    } else if (now() - this.#calmSince > this.#lease) {
      this.#calmSince = now();
      this.#limit = Math.min(2 * this.#limit, this.#concurrency);
    }
    this.#peakCount = this.#heldCount;
    if (this.#peakCount > 0 || this.#limit < this.#concurrency) this.#scheduleCheck();
    if (this.#limit !== before) this.#onChange();
  }
}
