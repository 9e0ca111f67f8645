import type { PrimitiveOptions, WaitOptions, WaitQueue } from '@asyncex/core';
import {
  checkOptions,
  checkType,
  checkWaitOptions,
  Primitive,
  type CheckedWaitOptions,
} from '@asyncex/core/internal';

/** The options of {@link AsyncLazy}. */
export interface LazyOptions extends PrimitiveOptions {
  /** After a failure, let the next caller run the factory again. By default the failure is kept. */
  retryOnFailure?: boolean | undefined;
}

/** One call of the factory. It has its own waiters, who keep it through a `reset`. */
interface Run<T> {
  readonly waiters: WaitQueue<void, T>;
  outcome?: PromiseSettledResult<T>;
}

/** A value that is made once, when it is first needed. Await it directly, or through `get`. */
export class AsyncLazy<T> extends Primitive implements PromiseLike<T> {
  readonly #factory: () => T | PromiseLike<T>;
  readonly #retriesOnFailure: boolean;
  #run: Run<T> | undefined;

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
    let checked: CheckedWaitOptions | undefined;
    try {
      if (options !== undefined) checked = checkWaitOptions(options, !!this.group.order);
      if (!this.#run && checked?.signal?.aborted) throw checked.signal.reason;
      return (this.#run ?? this.#begin()).waiters.wait(undefined, checked);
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
    this.#run = undefined;
  }

  /** @internal */
  protected state(): object {
    return { status: this.#run ? (this.#run.outcome?.status ?? 'pending') : 'not started' };
  }

  #begin(): Run<T> {
    const run: Run<T> = {
      waiters: this.addQueue({
        canGrant: () => run.outcome !== undefined,
        grant: () => {
          if (run.outcome!.status === 'rejected') throw run.outcome!.reason;
          return run.outcome!.value;
        },
      }),
    };
    // Before the factory is called, so that a factory which uses this lazy cannot start a second run.
    this.#run = run;
    const factory = this.#factory;
    new Promise<T>((resolve) => resolve(factory())).then(
      (value) => this.#finish(run, { status: 'fulfilled', value }),
      (reason: unknown) => this.#finish(run, { status: 'rejected', reason }),
    );
    return run;
  }

  #finish(run: Run<T>, outcome: PromiseSettledResult<T>): void {
    run.outcome = outcome;
    if (outcome.status === 'rejected' && this.#retriesOnFailure && this.#run === run) this.reset();
    run.waiters.serve();
    this.removeQueue(run.waiters);
  }
}
