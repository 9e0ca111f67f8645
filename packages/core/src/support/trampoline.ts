/**
 * Runs steps that can set off further steps, without overflowing the stack. Use it where ending one
 * wait can end a long chain of others. Every step has run by the time that the outermost `add` returns.
 */
export class Trampoline {
  readonly #maxDepth: number;
  #depth = 0;
  #postponed: (() => void)[] | undefined;

  /** At most `maxDepth` steps run inside one another. By default, no step runs inside another. */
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
 * Aborts the signals that we give to users' calls. Aborting one call can abort a call that it made,
 * and a few hundred of those would overflow the stack. Shallow nesting is allowed, so that an ordinary
 * `abort()` made inside an abort listener still takes effect before it returns.
 */
export const callAborts: Trampoline = /* @__PURE__ */ new Trampoline(32);
