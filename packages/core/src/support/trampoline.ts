/**
 * Runs steps that can trigger further steps, without overflowing the stack. Use it where ending one
 * wait can end a long chain of other waits. All the steps have run by the time the outermost `add`
 * returns.
 */
export class Trampoline {
  readonly #maxDepth: number;
  #depth = 0;
  #postponed: (() => void)[] | undefined;

  /** `maxDepth` is how deeply steps may nest. By default, no step runs inside another. */
  constructor(maxDepth: number = 1) {
    this.#maxDepth = maxDepth;
  }

  /** Runs `step` now or, if that would nest too deeply, after the outermost step has ended. */
  add(step: () => void): void {
    if (this.#depth === this.#maxDepth) return void (this.#postponed ??= []).push(step);
    const isOutermost = this.#depth++ === 0;
    try {
      step();
      if (isOutermost) for (const next of this.#postponed ?? []) next();
    } finally {
      this.#depth--;
      if (isOutermost) this.#postponed = undefined;
    }
  }
}

/**
 * We abort the signals that we pass to users' callbacks through this trampoline. Aborting one
 * callback can abort another callback that it started, and a chain of a few hundred such aborts
 * would overflow the stack. Aborts may still nest 32 deep, so that an ordinary `abort()` inside an
 * abort listener takes effect before that `abort()` returns.
 */
export const callAborts: Trampoline = /* @__PURE__ */ new Trampoline(32);
