import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import { checkType, Primitive, type Rule } from '@asyncex/core/internal';

/**
 * Lets a task wait for as long as the token's `PauseTokenSource` is paused. The token cannot pause
 * or resume anything: only the source can.
 */
export interface PauseToken {
  /** Whether the source is paused. */
  readonly isPaused: boolean;
  /**
   * Waits until the source is not paused. A cancelled wait rejects and does not affect other
   * waiters.
   */
  waitWhilePaused(options?: WaitOptions): Promise<void>;
}

/**
 * Pauses and resumes the tasks that check its `token`. It relates to its token as an
 * `AbortController` relates to its signal.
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

  /** The token to pass to the tasks that should be pausable. */
  readonly token: PauseToken;

  /** Creates a source that is not paused. */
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

  /**
   * Whether the source is paused. Setting this to false wakes every waiting task, even if it is set
   * to true again straight afterwards.
   */
  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** Set this to true to pause, or to false to resume and wake every waiting task. */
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
