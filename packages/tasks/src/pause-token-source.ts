import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive, type Rule } from '@asyncex/core/internal';

/** What work needs to honour a pause, without the means to pause or resume. */
export interface PauseToken {
  /** Whether the source is paused. */
  readonly isPaused: boolean;
  /** Waits until the source is not paused. A cancelled wait rejects and affects no other. */
  waitWhilePaused(options?: WaitOptions): Promise<void>;
}

/**
 * Pauses and resumes work that checks its `token`, as an `AbortController` aborts it.
 * @example
 * ```ts
 * const source = new PauseTokenSource();
 * source.isPaused = true;
 * setTimeout(() => (source.isPaused = false));
 * await source.token.waitWhilePaused();
 * ```
 */
export class PauseTokenSource extends Primitive<'PauseTokenSource'> {
  #isPaused = false;

  static readonly #rule: Rule<PauseTokenSource> = {
    canGrant: (source) => !source.#isPaused,
    grant: () => {},
  };

  /** The half to hand to the work. */
  readonly token: PauseToken;

  /** Makes a source that is not paused. */
  constructor(options?: PrimitiveOptions) {
    super('PauseTokenSource', options);
    const isPaused = (): boolean => this.#isPaused;
    this.token = {
      get isPaused(): boolean {
        return isPaused();
      },
      waitWhilePaused: (options) => this.waitBy(PauseTokenSource.#rule, undefined, options),
    };
  }

  /** Whether waits wait. Clearing it frees every current waiter, even if it is set again at once. */
  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** Pauses, or resumes and frees every waiter. */
  set isPaused(isPaused: boolean) {
    checkType('isPaused', isPaused, 'boolean');
    this.#isPaused = isPaused;
    this.serveBy(PauseTokenSource.#rule);
  }

  /** @internal */
  inspectState(): object {
    return { isPaused: this.#isPaused };
  }
}
