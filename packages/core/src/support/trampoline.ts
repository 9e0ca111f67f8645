/**
 * Runs steps one after another, never one inside another, and all before the outermost call returns.
 * Use it where ending one wait can end a long chain of others, which would overflow the stack.
 */
export class Trampoline {
  #steps: (() => void)[] | undefined;

  /** Runs `step` now, or after the steps already under way. */
  add(step: () => void): void {
    if (this.#steps) return void this.#steps.push(step);
    this.#steps = [step];
    try {
      for (const next of this.#steps) next();
    } finally {
      this.#steps = undefined;
    }
  }
}
