import { badNumber, checkTask, keepAlive, tagOf, Watch } from '@asyncex/core/internal';

/** A call of `execute` whose function has not started. */
interface Scheduled {
  readonly timer: Watch;
  resolve(hasRun: boolean): void;
  /** Wakes the call, if its delay has passed and it is waiting for the running function. */
  wake?: () => void;
}

/**
 * A debouncer: it calls a function after a delay, unless a newer function is scheduled first. Its
 * functions never overlap.
 * @example
 * ```ts
 * const saver = new DelayedExecutor(50);
 * void saver.execute(() => console.log('Replaced, so never printed'));
 * await saver.execute(() => console.log('Saved'));
 * ```
 */
export class DelayedExecutor {
  readonly #delay: number;
  #pending: Scheduled | undefined;
  #isRunning = false;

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
   * If an earlier function is running at that time, `fn` waits for it, and can still be replaced.
   *
   * Resolves with true once `fn` has finished. Resolves with false if `fn` is replaced, or `abort`
   * is called, before `fn` starts. Rejects if `fn` fails.
   */
  execute(fn: () => unknown): Promise<boolean> {
    return new Promise((resolve, reject) => {
      checkTask('fn', fn);
      this.abort();
      const onDue = (): void => void this.#runInTurn(scheduled, fn).then(resolve, reject);
      const scheduled: Scheduled = { timer: new Watch(undefined, this.#delay, onDue), resolve };
      this.#pending = scheduled;
    });
  }

  /**
   * Cancels the function that is waiting to run, if there is one. A function that has already
   * started is not affected.
   */
  abort(): void {
    this.#pending?.timer.stop();
    this.#pending?.resolve(false);
    this.#pending?.wake?.();
    this.#pending = undefined;
  }

  async #runInTurn(scheduled: Scheduled, fn: () => unknown): Promise<boolean> {
    // Awaiting makes `fn` run in its own caller's async context, and not in that of the last one.
    if (this.#isRunning) await keepAlive(new Promise<void>((wake) => (scheduled.wake = wake)));
    if (this.#pending !== scheduled) return false;
    this.#pending = undefined;
    this.#isRunning = true;
    try {
      const result = fn() as PromiseLike<unknown> | undefined;
      // A synchronous function ends here, so fake timers can run the next one in the same tick.
      if (result?.then) await result;
      return true;
    } finally {
      this.#endRun();
    }
  }

  #endRun(): void {
    this.#isRunning = false;
    this.#pending?.wake?.();
  }
}
