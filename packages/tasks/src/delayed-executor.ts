import { badNumber, checkTask, tagOf, Watch } from '@asyncex/core/internal';

/**
 * A debouncer: it calls a function after a delay, unless a newer function is scheduled first.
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

  /** Creates an executor with a delay of `ms` milliseconds. */
  constructor(ms: number) {
    if (!(Number.isFinite(ms) && ms >= 0)) throw badNumber('ms', ms, 'a finite number, 0 or more');
    this.#delay = ms;
  }

  /** The class's name. */
  get [Symbol.toStringTag](): 'DelayedExecutor' {
    return tagOf(this, 'DelayedExecutor');
  }

  /**
   * Schedules `fn` to run after the delay, in place of any function that is still waiting to run.
   * Resolves with true once `fn` has finished. Resolves with false if `fn` is replaced, or `abort`
   * is called, before `fn` starts. Rejects if `fn` fails.
   */
  execute(fn: () => unknown): Promise<boolean> {
    return new Promise((resolve, reject) => {
      checkTask('fn', fn);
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

  /**
   * Cancels the function that is waiting to run, if there is one. A function that has already
   * started is not affected.
   */
  abort(): void {
    this.#pending?.timer.stop();
    this.#pending?.resolve(false);
    this.#pending = undefined;
  }
}
