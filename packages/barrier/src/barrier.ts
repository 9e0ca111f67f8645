// The barrier keeps no count of arrivals. It counts its waiters instead, so cancelling a wait
// automatically withdraws that arrival.

import { InvalidStateError, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import {
  cancelAborted,
  checkCount,
  checkOptions,
  checkTask,
  Primitive,
  type Rule,
} from '@asyncex/core/internal';

/** The options of {@link AsyncBarrier}. */
export interface BarrierOptions extends PrimitiveOptions {
  /**
   * Called when every participant has arrived. The barrier awaits this function before any
   * participant continues, and the participants' waits cannot be cancelled during that time. If the
   * function throws or rejects, all the waits of that phase reject with its error.
   */
  onPhase?: ((phase: number) => unknown) | undefined;
}

/**
 * Moves several tasks, called participants, through phases together. No participant starts the next
 * phase until all of them have arrived at the barrier.
 * @example
 * ```ts
 * const round = new AsyncBarrier(2, { onPhase: (phase) => console.log('End of', phase) });
 * await Promise.all([round.signalAndWait(), round.signalAndWait()]);
 * ```
 */
export class AsyncBarrier extends Primitive<'AsyncBarrier'> {
  #participants: number;
  #phase = 0;
  readonly #onPhase: BarrierOptions['onPhase'];
  /** The result for the waits of the most recently ended phase. */
  #outcome: number | Promise<number> = 0;

  /**
   * `canGrant` is always false, because a wait succeeds only when `#endPhase` wakes the whole
   * queue.
   */
  static readonly #rule: Rule<AsyncBarrier, void, number | Promise<number>> = {
    canGrant: () => false,
    grant: (barrier) => barrier.#outcome,
  };

  /**
   * Creates a barrier in phase 0. If `participants` is 0, call `addParticipants` before any task
   * arrives.
   */
  constructor(participants: number, options?: BarrierOptions) {
    super('AsyncBarrier', options);
    const { onPhase } = checkOptions(options);
    checkCount('participants', participants);
    if (onPhase !== undefined) checkTask('onPhase', onPhase);
    this.#onPhase = onPhase;
    this.#participants = participants;
  }

  /** How many tasks must arrive to end a phase. */
  get participantCount(): number {
    return this.#participants;
  }

  /** The number of the current phase. The first phase is 0. */
  get currentPhaseNumber(): number {
    return this.#phase;
  }

  /**
   * Arrives at the barrier, waits for the other participants, and resolves with the number of the
   * phase that ended. A cancelled wait rejects and no longer counts as an arrival, so the other
   * participants keep waiting.
   */
  signalAndWait(options?: WaitOptions): Promise<number> {
    try {
      const checked = options === undefined ? options : this.checkedOptions(options);
      if (this.#participants === 0) {
        throw new InvalidStateError(`${this.waitContext.label} has no participants`);
      }
      if (!this.#haveArrived(this.#participants - 1)) {
        return this.queueBy(AsyncBarrier.#rule).add(undefined, checked) as Promise<number>;
      }
      this.#endPhase();
      // Create a new promise, so that the last task to arrive resumes after the tasks that waited.
      return new Promise((resolve) => resolve(this.#outcome));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Makes this phase and later ones wait for `count` more arrivals. */
  addParticipants(count: number = 1): void {
    checkCount('count', count, 0, Number.MAX_SAFE_INTEGER - this.#participants);
    this.#participants += count;
  }

  /**
   * Makes this phase and later ones wait for `count` fewer arrivals, which may end the current
   * phase. Throws an `InvalidStateError` if that would leave fewer participants than have already
   * arrived.
   */
  removeParticipants(count: number = 1): void {
    checkCount('count', count, 0, this.#participants);
    const remaining = this.#participants - count;
    if (this.#haveArrived(remaining + 1)) {
      throw new InvalidStateError(
        `${this.waitContext.label} cannot go down to ${remaining} participants: ${this.waiterCount} are waiting`,
      );
    }
    this.#participants = remaining;
    if (remaining > 0 && this.#haveArrived(remaining)) this.#endPhase();
  }

  /** @internal */
  inspectState(): object {
    return { participantCount: this.#participants, currentPhaseNumber: this.#phase };
  }

  #haveArrived(count: number): boolean {
    if (this.waiterCount < count) return false;
    // If we were called from an abort listener, a waiter's signal may have aborted without its own
    // listener having run. Such a waiter must not count as an arrival.
    cancelAborted(this.queueBy(AsyncBarrier.#rule));
    return this.waiterCount >= count;
  }

  #endPhase(): void {
    const phase = this.#phase++;
    const onPhase = this.#onPhase;
    this.#outcome = onPhase ? this.#callAfterLastPhase(onPhase, phase) : phase;
    this.queueBy(AsyncBarrier.#rule).wake();
  }

  /**
   * Calls `onPhase` for `phase`, but only after the previous `onPhase` call has settled. The two
   * calls could otherwise overlap: if more tasks use the barrier than it has participants, the
   * extra tasks can complete a phase while the previous call is still running.
   */
  #callAfterLastPhase(onPhase: (phase: number) => unknown, phase: number): Promise<number> {
    const outcome = Promise.allSettled([this.#outcome])
      .then(() => onPhase(phase))
      .then(() => phase);
    // Drop the promise once it settles. On Node 20, the promise would keep in memory the
    // `AsyncLocalStorage` stores of the last task that arrived.
    const forget = (): void => {
      if (this.#outcome === outcome) this.#outcome = phase;
    };
    outcome.then(forget, forget);
    return outcome;
  }
}
