// The shared memory of a queue: a ring buffer of items, followed by a record of whether the queue
// has been completed (closed to new items), and with what error.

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
    // A thread may have died inside `complete`, after recording the completion but before sealing
    // the ring against new items. Finish that step for it.
    if (this.completion.isDecided) this.ring.seal();
  }
}
