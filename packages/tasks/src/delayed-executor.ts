import { badNumber, checkType, tagOf, Watch } from '@asyncex/core/internal';

/**
 * Debounces: calls a function after a delay, unless another takes its place first.
 * @example
 * ```ts
 * const saver = new DelayedExecutor(50);
 * void saver.execute(() => console.log('Replaced, so never printed'));
 * await saver.execute(() => console.log('Saved'));
 * ```
 */
export class DelayedExecutor {
  readonly #delay: number;
  #pending: { timer: Watch; resolve(hasRun: boolean): void } | undefined;

  /** Makes an executor whose calls wait `ms` milliseconds. */
  constructor(ms: number) {
    if (!(Number.isFinite(ms) && ms >= 0)) throw badNumber('ms', ms, 'a finite number, 0 or more');
    this.#delay = ms;
  }

  /** The class's name. */
  get [Symbol.toStringTag](): 'DelayedExecutor' {
    return tagOf(this, 'DelayedExecutor');
  }

  /**
   * Replaces the pending call with `fn`, and starts the delay anew. Resolves true once `fn` has
   * finished, or false if it is replaced or aborted before it starts. Rejects if `fn` fails.
   */
  execute(fn: () => unknown): Promise<boolean> {
    return new Promise((resolve, reject) => {
      checkType('fn', fn, 'function');
      this.abort();
      const run = async (): Promise<boolean> => {
        this.#pending = undefined;
        await fn();
        return true;
      };
      const timer = new Watch(undefined, this.#delay, () => void run().then(resolve, reject));
      this.#pending = { timer, resolve };
    });
  }

  /** Drops the pending call, if there is one. A call that has started runs on. */
  abort(): void {
    this.#pending?.timer.stop();
    this.#pending?.resolve(false);
    this.#pending = undefined;
  }
}
