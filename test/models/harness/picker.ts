import type { Options, Settings } from './model.js';

interface Guard {
  isHeld: boolean;
  release(): void;
}

/**
 * Makes a step's choices from its one random number, so that the product and the model get the same
 * ones. Put the plainest choice first: fast-check shrinks towards it.
 */
export class Picker {
  /** Every guard that has reached its caller, released ones too. */
  readonly guards: Guard[] = [];
  readonly controllers: AbortController[] = [];
  /** Runs in the first listener of any signal, so before the primitive hears of the abort. */
  onAbort: (() => void) | undefined;
  /** The current step's choices, for the report. */
  notes: string[] = [];
  #dice = 0;
  #serial = 0;

  constructor(readonly settings: Settings) {}

  roll(dice: number) {
    this.#dice = dice;
    this.notes = [];
  }

  /** One of `choices`. Repeat a choice to make it likelier. */
  of<const T>(...choices: T[]): T {
    const choice = choices[this.#below(choices.length)]!;
    this.notes.push(String(choice));
    return choice;
  }

  /** One of the last few of `list`, or `undefined` if it is empty. */
  recent<T>(list: readonly T[], noun: string): T | undefined {
    if (list.length === 0) return undefined;
    const index = list.length - 1 - this.#below(Math.min(list.length, 4));
    this.notes.push(`${noun} ${index}`);
    return list[index];
  }

  /** A number that no earlier call gave. */
  serial() {
    this.notes.push(`#${++this.#serial}`);
    return this.#serial;
  }

  /** Mostly a guard that is held, at times a released one. */
  guard(matches: (guard: any) => unknown = () => true): any {
    const all = this.guards.filter(matches);
    const choices = this.#below(4) < 3 ? all.filter(({ isHeld }) => isHeld) : all;
    const guard = choices[this.#below(choices.length || 1)];
    this.notes.push(guard ? `guard ${this.guards.indexOf(guard)}` : 'no guard');
    return guard;
  }

  /** Wait options: any mix of an own or shared signal, a timeout, a priority and `tryFirst`. */
  options(): Options | undefined {
    if (this.#below(4) === 0) return undefined;
    const signal = this.#signal();
    const timeout = [undefined, undefined, undefined, 0, 10, 10, 20, 30][this.#below(8)];
    const isOrdered = this.settings.order !== 'fifo';
    const priority = isOrdered ? [undefined, 1, 2, -1][this.#below(4)] : undefined;
    const tryFirst = this.#below(4) === 3 || undefined;
    this.notes.push(JSON.stringify({ timeout, priority, tryFirst }));
    return { signal, timeout, priority, tryFirst };
  }

  #signal() {
    const kind = this.#below(3);
    if (kind === 0) return undefined;
    if (kind === 2 && this.controllers.length > 0) {
      return this.recent(this.controllers, 'signal')!.signal;
    }
    const controller = new AbortController();
    controller.signal.addEventListener('abort', () => this.onAbort?.());
    this.notes.push(`signal ${this.controllers.push(controller) - 1}`);
    return controller.signal;
  }

  #below(limit: number) {
    const choice = this.#dice % limit;
    this.#dice = Math.floor(this.#dice / limit);
    return choice;
  }
}
