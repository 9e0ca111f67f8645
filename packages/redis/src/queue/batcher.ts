// Groups the items that a consumer has received into the calls of the user's function. For
// `process` each group has one item.
//
// When a batch fails, nobody knows which of its items was the cause. So only first attempts share a
// call, and every retry gets a call to itself. A bad item then costs each sound item one attempt at
// most, which leaves the other attempts for real faults, such as a consumer's death.

import { now, Timer } from '../connection/timer.js';
import type { Delivery } from './delivery.js';
import type { Grouping } from './options.js';
import { MAX_DEMAND } from './target.js';

/** The items of one call. There is at least one. */
export type DeliveryBatch<T> = Delivery<T>[];

/**
 * Whether a batch can get fuller: the server has more items now, producers may yet add some, or
 * waiting is pointless. This is SUPPLY in `script/take.lua`.
 */
export type Supply = 'more' | 'open' | 'shut';

/** Keeps the items that one `process` or `processBatches` has received and not yet started. */
export class Batcher<T> {
  /** The most items in one batch. */
  readonly max: number;
  readonly #linger: number;
  readonly #onLingerEnd: () => void;
  readonly #timer = new Timer({ keepsAlive: true });
  /** The batches that take no more items, oldest first. */
  readonly #closed: DeliveryBatch<T>[] = [];
  /** The items of the batch that is being filled. */
  #open: Delivery<T>[] = [];
  #isLingering = false;

  constructor({ max, linger }: Grouping<T, unknown>, onLingerEnd: () => void) {
    // The Lua script does arithmetic with this number, so it must be finite.
    this.max = Math.min(max, MAX_DEMAND);
    this.#linger = linger;
    this.#onLingerEnd = onLingerEnd;
  }

  get hasClosedBatch(): boolean {
    return this.#closed.length > 0;
  }

  /** How many more items it takes to fill `slots` calls. */
  roomIn(slots: number): number {
    return Math.max(0, (slots - this.#closed.length) * this.max - this.#open.length);
  }

  add(delivery: Delivery<T>): void {
    if (delivery.attempt > 1) this.#closed.push([delivery]);
    else if (this.#open.push(delivery) === this.max) this.close();
    else if (this.#open.length === 1 && this.#linger > 0) this.#startLingering();
  }

  /** Whether the batch that is being filled should go as it is. */
  isDue(supply: Supply): boolean {
    if (this.#open.length === 0 || supply === 'more') return false;
    return supply === 'shut' || !this.#isLingering;
  }

  /** Ends the batch that is being filled, if there is one. */
  close(): void {
    if (this.#open.length === 0) return;
    this.#closed.push(this.#open);
    this.#open = [];
    this.#isLingering = false;
    this.#timer.clear();
  }

  /** Removes and returns up to `count` closed batches. */
  take(count: number): DeliveryBatch<T>[] {
    return this.#closed.splice(0, count);
  }

  #startLingering(): void {
    this.#isLingering = true;
    this.#timer.set(now() + this.#linger + 1, () => {
      this.#isLingering = false;
      this.#onLingerEnd();
    });
  }
}
