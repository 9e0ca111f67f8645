// A queue's shared memory: the ring of items, and then how it was completed.

import type { SharedState } from '../runtime/attachment.js';
import { Completion, completionWords } from './completion.js';
import { Ring, ringWords, type RingShape } from './ring.js';

/** How many words a queue takes. */
export function queueWords(shape: RingShape, maxThreads: number): number {
  return ringWords(shape, maxThreads) + completionWords(maxThreads);
}

export class QueueMemory {
  readonly shape: RingShape;
  readonly ring: Ring;
  readonly completion: Completion;

  constructor(memory: SharedState, shape: RingShape) {
    this.shape = shape;
    this.ring = new Ring(memory, shape);
    this.completion = new Completion(memory, ringWords(shape, memory.maxThreads));
  }

  /** Refuses later items. Returns whether this call was the first, so that its `error` counts. */
  complete(error: unknown): boolean {
    const isFirst = this.completion.decide(error);
    this.ring.seal();
    return isFirst;
  }

  restore(): void {
    // The thread may have died in `complete`, between its two steps.
    if (this.completion.isDecided) this.ring.seal();
  }
}
