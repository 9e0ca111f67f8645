// How a map finds the queues and maps that it reads through a user's generator.
//
// When a map stops, the stages before it must stop too, or they would take items that nobody
// receives. A generator hides those stages from the map. But calling a generator's `next` runs its
// body at once, as far as its first `await`. So the map opens its chain during that call, and each
// of our iterators that is read meanwhile joins the chain.
//
// The map and the iterator can come from different copies of asyncex. If you change `Stage` or
// `Chain`, change the string of `OPEN_CHAIN` too.

import { sharedByCopies } from '../support/copies.js';
import type { WITHDRAW } from './symbols.js';

/** The key of a method of {@link Stage}. */
export const YIELDED: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.yielded');

/** An iterator that asyncex created, over a queue or a map. */
export interface Stage {
  [WITHDRAW](isUrgent: boolean): void;
  return(): Promise<unknown>;
  /** Called each time that the generator has given the map an item. */
  [YIELDED]?(): void;
}

/** The stages that one map reads through a generator. */
export interface Chain {
  readonly stages: Set<Stage>;
  /** Whether the map has stopped. The map then closes the stages, so they stay in the set. */
  isStopped: boolean;
}

const OPEN_CHAIN = /* @__PURE__ */ Symbol.for('asyncex.openChain');
let slot: { chain: Chain | undefined } | undefined;

/** Makes `chain` the open chain, and returns the previous one, which the caller must put back. */
export function openChain(chain: Chain | undefined): Chain | undefined {
  slot ??= sharedByCopies(OPEN_CHAIN, () => ({ chain: undefined }));
  const previous = slot.chain;
  slot.chain = chain;
  return previous;
}
