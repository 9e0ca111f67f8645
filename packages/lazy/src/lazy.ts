import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  checkOptions,
  checkType,
  Primitive,
  throwIfAborted,
  type Queue,
} from '@asyncex/core/internal';
import { Run } from './run.js';

/** The options of {@link AsyncLazy}. */
export interface LazyOptions extends PrimitiveOptions {
  /** After a failure, let the next caller run the factory again. By default the failure is kept. */
  retryOnFailure?: boolean | undefined;
}

/**
 * A value that is made once, when it is first needed. Await it directly, or through `get`.
 * @example
 * ```ts
 * const config = new AsyncLazy(async () => ({ port: 8080 }));
 * console.log((await config).port);
 * ```
 */
export class AsyncLazy<T> extends Primitive<'AsyncLazy'> implements PromiseLike<T> {
  readonly #factory: () => T | PromiseLike<T>;
  readonly #retriesOnFailure: boolean;
  #run: Run<T> | undefined;
  /** The pending runs that a `reset` has left to their waiters. */
  #oldRuns: Set<Run<T>> | undefined;

  /** Keeps `factory` for later. The factory must not await its own lazy: that waits forever. */
  constructor(factory: () => T | PromiseLike<T>, options?: LazyOptions) {
    super('AsyncLazy', options);
    const { retryOnFailure = false } = checkOptions(options);
    checkType('factory', factory, 'function');
    checkType('retryOnFailure', retryOnFailure, 'boolean');
    this.#factory = factory;
    this.#retriesOnFailure = retryOnFailure;
  }

  /** Whether there is a run, finished or not, that the next caller would get. */
  get isStarted(): boolean {
    return this.#run !== undefined;
  }

  /**
   * Waits for the value, starting the factory if need be. Cancelling rejects this call alone: the
   * factory runs on. A signal that has already aborted does not start it.
   */
  get(options?: WaitOptions): Promise<T> {
    if (options === undefined && this.#run?.status === 'fulfilled') {
      return Promise.resolve(this.#run.outcome as T);
    }
    try {
      const checked = this.checkedOptions(options);
      if (!this.#run) throwIfAborted(checked.signal);
      const run = this.#run ?? this.#begin();
      if (run.status === 'fulfilled') return Promise.resolve(run.outcome as T);
      if (run.status === 'rejected') throw run.outcome;
      return run.waiters.add(undefined, checked);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Makes `await lazy` the same as `await lazy.get()`. Only `cancelWaiters` cancels it. */
  then<Fulfilled = T, Rejected = never>(
    onFulfilled?: ((value: T) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    return this.get().then(onFulfilled, onRejected);
  }

  /** Starts the factory without waiting for it. A failure is not an unhandled rejection. */
  start(): void {
    if (!this.#run) this.#begin();
  }

  /** Makes the next caller run the factory anew. Those already waiting get the old run's outcome. */
  reset(): void {
    if (this.#run?.status === 'pending') (this.#oldRuns ??= new Set()).add(this.#run);
    this.#run = undefined;
  }

  /**
   * Resets only if the current run has ended with `stale`, so that of many callers who find one value
   * outdated, only the first causes a new run.
   * @returns Whether it reset.
   */
  invalidate(stale: T): boolean {
    const isCurrent = this.#run?.status === 'fulfilled' && Object.is(this.#run.outcome, stale);
    if (isCurrent) this.reset();
    return isCurrent;
  }

  /** @internal */
  inspectState(): object {
    return { status: this.#run?.status ?? 'not started' };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [...(this.#oldRuns ?? []), this.#run].flatMap((run) => run?.waiters ?? []);
  }

  #begin(): Run<T> {
    // Before the factory is called, so that a factory which uses this lazy cannot start a second run.
    const run = (this.#run = new Run<T>(this.waitContext));
    run.start(this.#factory, () => {
      this.#oldRuns?.delete(run);
      if (run.status === 'rejected' && this.#retriesOnFailure && this.#run === run) this.reset();
    });
    return run;
  }
}
