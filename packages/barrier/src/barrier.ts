// The arrivals of a phase are the waiters themselves, so a wait that is cancelled is no longer one.

import {
  InvalidStateError,
  type PrimitiveOptions,
  type Waiter,
  type WaitOptions,
} from '@asyncex/core';
import { checkCount, checkWaitOptions, Primitive, throwIfAborted } from '@asyncex/core/internal';

/** An arrival that has a signal. */
interface Abortable {
  readonly signal: AbortSignal;
  waiter?: Waiter;
}

/** Moves participants through phases together: nobody goes on until all have arrived. */
export class AsyncBarrier extends Primitive {
  readonly #abortable = new Set<Abortable>();
  #participants: number;
  #phase = 0;

  readonly #waiters = this.addQueue<Abortable | undefined, number>({
    canGrant: () => false,
    grant: () => this.#phase,
    onWait: (arrival, waiter) => {
      if (!arrival) return;
      arrival.waiter = waiter;
      this.#abortable.add(arrival);
    },
    onLeave: (arrival) => arrival && this.#abortable.delete(arrival),
  });

  /** Makes a barrier in phase 0. With no `participants`, add some before anyone arrives. */
  constructor(participants: number, options?: PrimitiveOptions) {
    super('AsyncBarrier', options);
    checkCount('participants', participants);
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
      const checked =
        options === undefined ? options : checkWaitOptions(options, !!this.group.order);
      if (checked) throwIfAborted(checked);
      if (this.#participants === 0) {
        throw new InvalidStateError(`${this.group.label} has no participants`);
      }
      if (this.#haveArrived(this.#participants - 1)) return Promise.resolve(this.#endPhase());
      return this.#waiters.wait(checked?.signal && { signal: checked.signal }, checked);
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
        `${this.group.label} cannot go down to ${remaining} participants: ${this.waiterCount} are waiting`,
      );
    }
    this.#participants = remaining;
    if (remaining > 0 && this.#haveArrived(remaining)) this.#endPhase();
  }

  /** @internal */
  protected state(): object {
    return { participantCount: this.#participants, currentPhaseNumber: this.#phase };
  }

  #haveArrived(count: number): boolean {
    if (this.waiterCount < count) return false;
    // Inside an abort listener, a waiter may not have heard of the abort yet. It must not count.
    for (const { signal, waiter } of this.#abortable) {
      if (signal.aborted) this.#waiters.cancel(waiter!, signal.reason);
    }
    return this.waiterCount >= count;
  }

  #endPhase(): number {
    this.#waiters.wake();
    if (this.#abortable.size > 0) this.#abortable.clear();
    return this.#phase++;
  }
}
