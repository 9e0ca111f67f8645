// The shared memory of a queue: the ring of items, followed by the record of its completion.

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

  /**
   * Completes the queue. Returns whether this was the first call, which is the only one whose
   * `error` is kept.
   */
  complete(error: unknown): boolean {
    const isFirst = this.completion.decide(error);
    this.ring.seal();
    return isFirst;
  }

  restore(): void {
    // The dead thread may have been in `complete`, after `decide` but before `seal`.
    if (this.completion.isDecided) this.ring.seal();
  }
}
