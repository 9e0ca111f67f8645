import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { vi } from 'vitest';
import type { Settings } from './model.js';
import { Picker } from './picker.js';

/** The product or its model: they have the same members. */
export type Subject = any;

export interface Action {
  /** What it returns or throws is compared, and so is the outcome of a promise that it returns. */
  run(subject: Subject, pick: Picker): unknown;
  /** How likely it is. Default 2. */
  weight?: number;
  /**
   * The order of grants is compared within a lane. A method that settles some microtasks after its
   * grant, as `withLock` does, needs a lane of its own; `null` leaves its order out.
   */
  lane?: string | null;
  /** Keeps it out of abort listeners, where one in six would otherwise run. */
  isTopLevel?: boolean;
}

interface Outcome {
  id: number;
  lane: string;
  value: unknown;
}

const isGuard = (value: Subject) => typeof value?.release === 'function';

function show(value: Subject): string {
  if (isGuard(value)) return 'a guard';
  if (typeof value?.message === 'string') return value.name;
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

/** Performs steps on one subject, and writes down all that a caller could see. */
export class Run {
  readonly trace: string[] = [];
  readonly pick: Picker;
  readonly #subject: Subject;
  readonly #observe: (subject: Subject) => unknown;
  #outcomes: Outcome[] = [];
  #waitCount = 0;
  #pendingCount = 0;

  constructor(
    settings: Settings,
    dice: number,
    create: (pick: Picker) => Subject,
    observe: (subject: Subject) => unknown,
  ) {
    this.pick = new Picker(settings);
    this.pick.roll(dice);
    this.#subject = create(this.pick);
    this.#observe = observe;
    this.write(`new, ${settings.order}, maxWaiters ${settings.maxWaiters}`, '');
  }

  /** Returns what came of the action, as text. */
  perform({ run, lane = '' }: Action) {
    try {
      const result = run(this.#subject, this.pick);
      if (result instanceof Promise) return `wait ${this.#track(result, lane)}`;
      this.#keepIfGuard(result);
      return show(result);
    } catch (error) {
      return `throws ${show(error)}`;
    }
  }

  /** Lets every microtask run, and returns the outcomes since the last flush, as text. */
  async flush() {
    await setImmediate();
    const outcomes = this.#outcomes;
    this.#outcomes = [];
    const text = outcomes
      .toSorted((a, b) => Number(a.lane > b.lane) - Number(a.lane < b.lane))
      .map(
        ({ id, lane, value }) => `wait ${id} ${lane[0] === '!' ? 'fails' : 'gives'} ${show(value)}`,
      );
    for (const { value } of outcomes.sort((a, b) => a.id - b.id)) this.#keepIfGuard(value);
    return text.join(', ');
  }

  write(step: string, result: string) {
    const state = JSON.stringify(this.#observe(this.#subject));
    const held = this.pick.guards.map(({ isHeld }) => (isHeld ? 'H' : '-')).join('');
    const { waiterCount } = this.#subject;
    this.trace.push(
      `${step}(${this.pick.notes.join(', ')}): ${result} | ${state}, ${waiterCount} waiting ${held}`,
    );
  }

  /** Ends every wait and hold, and throws if anything is left behind. */
  async finish() {
    this.pick.roll(0);
    let rounds = 0;
    // Each round ends at least one wait. One that must retake a lock can need a round to itself.
    do {
      this.#subject.cancelWaiters('the end');
      for (const guard of this.pick.guards) guard.release();
      this.write('finish', await this.flush());
    } while (this.#pendingCount > 0 && rounds++ < this.#waitCount);

    const left = {
      promises: this.#pendingCount,
      waiters: this.#subject.waiterCount,
      timers: vi.getTimerCount(),
      // One listener on each is the picker's own.
      listeners: this.pick.controllers.filter(
        ({ signal }) => getEventListeners(signal, 'abort').length !== 1,
      ).length,
    };
    if (Object.values(left).some((count) => count !== 0)) {
      throw new Error(`Left behind: ${JSON.stringify(left)}\n${this.trace.join('\n')}`);
    }
  }

  #track(promise: Promise<unknown>, lane: string | null) {
    const id = this.#waitCount++;
    const settled = (lane: string) => (value: unknown) => {
      this.#pendingCount--;
      this.#outcomes.push({ id, lane, value });
    };
    this.#pendingCount++;
    // The order of rejections is not promised, so each is alone in its lane.
    promise.then(settled(lane ?? `#${id}`), settled(`!${id}`));
    return id;
  }

  #keepIfGuard(value: Subject) {
    if (isGuard(value)) this.pick.guards.push(value);
  }
}
