// Renewals and acknowledgements need the event loop. If `process` started a whole batch of calls that
// block, the lease could end before the loop ran again, and other consumers would repeat the work.
//
// So calls are started in groups, and the loop runs between groups. A group is normally the whole batch.
// It ends early when its calls have blocked for too long. A call can also block just after an `await`,
// once its whole group has started. That is noticed afterwards, and makes the next groups smaller.

import { nextTick } from 'node:process';
import { now } from '../connection/timer.js';

/** A group may block the event loop for this many ms, or for a tenth of a lease if that is less. */
const MAX_BLOCKING = 50;

/** Decides how many calls start in one turn of the event loop. */
export class Pacer {
  readonly #maxBlocking: number;
  #groupSize = Infinity;

  constructor(lease: number) {
    this.#maxBlocking = Math.min(MAX_BLOCKING, lease / 10);
  }

  /** Calls `start` for the first of `items`, and for as many more as it may. Returns the rest. */
  startGroup<Item>(items: Item[], start: (item: Item) => void): Item[] {
    const startedAt = now();
    let count = 0;
    do start(items[count++]!);
    while (
      count < Math.min(items.length, this.#groupSize) &&
      now() - startedAt < this.#maxBlocking
    );
    // This runs after the promise callbacks of the group, and before any other work of the event loop.
    if (items.length > 1) nextTick(() => this.#learn(count, now() - startedAt));
    return items.slice(count);
  }

  #learn(count: number, blockedFor: number): void {
    const isLimited = blockedFor > this.#maxBlocking || this.#groupSize < Infinity;
    if (isLimited) this.#groupSize = Math.floor((count * this.#maxBlocking) / blockedFor);
  }
}
