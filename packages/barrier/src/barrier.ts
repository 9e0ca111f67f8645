// The arrivals of a phase are the waiters themselves, so a wait that is cancelled is no longer one.

import { InvalidStateError, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import {
  cancelAborted,
  checkCount,
  checkOptions,
  checkType,
  Primitive,
  type Rule,
} from '@asyncex/core/internal';

/** The options of {@link AsyncBarrier}. */
export interface BarrierOptions extends PrimitiveOptions {
  /**
   * Runs when all have arrived, and is awaited before any goes on. If it fails, that phase's waits
   * reject with its error. They can no longer be cancelled meanwhile.
   */
  onPhase?: ((phase: number) => unknown) | undefined;
}

/**
 * Moves participants through phases together: nobody goes on until all have arrived.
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
  /** What the waits of the phase that ended last resolve with. */
  #outcome: number | Promise<number> = 0;

  /** Only the end of a phase, by `wake`, grants a wait. */
  static readonly #rule: Rule<AsyncBarrier, void, number | Promise<number>> = {
    canGrant: () => false,
    grant: (barrier) => barrier.#outcome,
  };

  /** Makes a barrier in phase 0. With no `participants`, add some before anyone arrives. */
  constructor(participants: number, options?: BarrierOptions) {
    super('AsyncBarrier', options);
    const { onPhase } = checkOptions(options);
    checkCount('participants', participants);
    if (onPhase !== undefined) checkType('onPhase', onPhase, 'function');
    this.#onPhase = onPhase;
    this.#participants = participants;
  }

  /** How many arrivals end a phase. */
  get participantCount(): number {
    return this.#participants;
  }

  /** The phase that is under way, from 0. */
  get currentPhaseNumber(): number {
    return this.#phase;
  }

  /**
   * Arrives, waits for the other participants, and resolves with the number of the phase that ended.
   * A cancelled wait rejects and withdraws its arrival; the others go on waiting.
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
      // A promise of its own, so that it resumes after those who waited.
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
   * Makes this phase and later ones wait for `count` fewer arrivals, which may end this one.
   * Removing a participant that has arrived is an `InvalidStateError`.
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
    // Inside an abort listener, a waiter may not have heard of the abort yet. It must not count.
    cancelAborted(this.queueBy(AsyncBarrier.#rule));
    return this.waiterCount >= count;
  }

  #endPhase(): void {
    const phase = this.#phase++;
    const onPhase = this.#onPhase;
    this.#outcome = onPhase ? this.#callAfterLastPhase(onPhase, phase) : phase;
    this.queueBy(AsyncBarrier.#rule).wake();
  }

  /** Calls `onPhase` once the last phase's call has ended. Surplus arrivals could otherwise overlap the two. */
  #callAfterLastPhase(onPhase: (phase: number) => unknown, phase: number): Promise<number> {
    const outcome = Promise.allSettled([this.#outcome])
      .then(() => onPhase(phase))
      .then(() => phase);
    // On Node 20, keeping the promise would keep the `AsyncLocalStorage` stores of the last arrival.
    const forget = (): void => {
      if (this.#outcome === outcome) this.#outcome = phase;
    };
    outcome.then(forget, forget);
    return outcome;
  }
}
