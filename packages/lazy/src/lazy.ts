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
  /**
   * If true, the next caller after a failure runs the factory again. By default, every later caller
   * gets the same error.
   */
  retryOnFailure?: boolean | undefined;
}

/**
 * A value that is created once, when it is first needed. To get the value, await the `AsyncLazy`
 * object itself or call its `get` method.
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
  /**
   * Calls of the factory that were still pending when `reset` was called. The callers that were
   * waiting for such a call still get its result.
   */
  #oldRuns: Set<Run<T>> | undefined;

  /**
   * Creates a lazy value without calling `factory`. The factory must not await the `AsyncLazy` that
   * it belongs to, because it would wait for ever.
   */
  constructor(factory: () => T | PromiseLike<T>, options?: LazyOptions) {
    super('AsyncLazy', options);
    const { retryOnFailure = false } = checkOptions(options);
    checkType('factory', factory, 'function');
    checkType('retryOnFailure', retryOnFailure, 'boolean');
    this.#factory = factory;
    this.#retriesOnFailure = retryOnFailure;
  }

  /** Whether the factory has been started, so that the next caller will not start it again. */
  get isStarted(): boolean {
    return this.#run !== undefined;
  }

  /**
   * Waits for the value, and starts the factory if necessary. Cancelling rejects only this call,
   * and the factory keeps running. If the signal has already aborted, the factory is not started.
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

  /**
   * Makes `await lazy` the same as `await lazy.get()`. Such a wait has no signal, so only
   * `cancelWaiters` or the constructor's `timeout` can cancel it.
   */
  then<Fulfilled = T, Rejected = never>(
    onFulfilled?: ((value: T) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    return this.get().then(onFulfilled, onRejected);
  }

  /**
   * Starts the factory without waiting for it. If the factory fails, that does not cause an
   * unhandled rejection.
   */
  start(): void {
    if (!this.#run) this.#begin();
  }

  /**
   * Makes the next caller run the factory again. Callers that are already waiting still get the
   * earlier run's result.
   */
  reset(): void {
    if (this.#run?.status === 'pending') (this.#oldRuns ??= new Set()).add(this.#run);
    this.#run = undefined;
  }

  /**
   * Calls `reset`, but only if the current value is the one that you pass as `stale`. When many
   * callers find that the same value is out of date, such as an expired token, only the first
   * caller causes the factory to run again.
   * @returns Whether the lazy was reset.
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
    // Store the run before calling the factory, so that a factory which uses this lazy cannot start
    // a second run.
    const run = (this.#run = new Run<T>(this.waitContext));
    run.start(this.#factory, () => {
      this.#oldRuns?.delete(run);
      if (run.status === 'rejected' && this.#retriesOnFailure && this.#run === run) this.reset();
    });
    return run;
  }
}
