import { Queue, type WaitContext, type Rule } from '@asyncex/core/internal';

/** One call of a user's function, together with the callers that wait for its outcome. */
export class Run<T> {
  status: 'pending' | 'fulfilled' | 'rejected' = 'pending';
  /**
   * The value or the error. We store this instead of the promise because, on Node 20, a promise
   * keeps the `AsyncLocalStorage` stores of the code that created it. That could keep a whole
   * request in memory.
   */
  outcome: unknown;
  readonly waiters: Queue<Run<T>, void, T>;
  readonly #onLeave: ((reason: unknown) => void) | undefined;

  static readonly #rule: Rule<Run<unknown>, void, never> = {
    canGrant: ({ status }) => status !== 'pending',
    grant({ status, outcome }) {
      if (status === 'rejected') throw outcome;
      return outcome as never;
    },
    onLeave: (run, _, reason) => run.#onLeave?.(reason),
  };

  constructor(context: WaitContext, onLeave?: (reason: unknown) => void) {
    this.waiters = new Queue<Run<T>, void, T>(this, context, Run.#rule);
    this.#onLeave = onLeave;
  }

  /** Calls `fn` now. When it has settled, calls `onEnd` and then serves the waiters. */
  start(fn: () => T | PromiseLike<T>, onEnd: () => void): void {
    const end = (status: this['status'], outcome: unknown): void => {
      this.status = status;
      this.outcome = outcome;
      onEnd();
      this.waiters.serve();
    };
    new Promise<T>((resolve) => resolve(fn())).then(
      (value) => end('fulfilled', value),
      (error: unknown) => end('rejected', error),
    );
  }
}
