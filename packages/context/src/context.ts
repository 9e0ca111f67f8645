import { AsyncLocalStorage } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import {
  abortReason,
  rejectShowingCaller,
  tagOf,
  throwIfAborted,
  callAborts,
  checkType,
  checkWaitOptions,
  INSPECT,
  timedOut,
  Watch,
  type InspectArguments,
} from '@asyncex/core/internal';

/** What ends work early: a `signal`, or a `timeout` in ms for the whole of it. */
export type ContextOptions = Pick<WaitOptions, 'signal' | 'timeout'>;

/** Every copy of this package on a thread keeps its storage under this key, so all agree on `current`. */
const STORAGE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.context');
const registry = Reflect as { [STORAGE]?: AsyncLocalStorage<AsyncContext> };

/**
 * A scope that outlives all the work spawned in it, and loses none of that work's failures.
 * @example
 * ```ts
 * await AsyncContext.run((context) => {
 *   context.spawn(async () => console.log('Waited for, and its failure reported'));
 * });
 * ```
 */
export class AsyncContext {
  readonly #errors = new Set<unknown>();
  /** Dropped at the end, since any timer or socket made in a context keeps that context alive. */
  #onEnd: ((errors: readonly unknown[]) => void) | undefined;
  /** Made on demand: it costs more than the rest of a context, and most calls to a thread need none. */
  #controller: AbortController | undefined;
  #taskCount = 0;

  private constructor(onEnd: (errors: readonly unknown[]) => void) {
    this.#onEnd = onEnd;
  }

  /** The context of the running code, or `undefined`. */
  static get current(): AsyncContext | undefined {
    return registry[STORAGE]?.getStore();
  }

  /**
   * Calls `main` in a new context, and settles once it and all that was spawned there have ended:
   * with the value of `main`, or with the first failure. Cancelling counts as a failure, so it
   * aborts `context.signal` and still waits for the work to end.
   */
  static run<T>(
    main: (context: AsyncContext) => T | PromiseLike<T>,
    options?: ContextOptions,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      checkType('main', main, 'function');
      const { signal, timeout } = checkWaitOptions(options);
      throwIfAborted(signal);
      if (timeout === 0) throw timedOut('AsyncContext', 0);
      let value: T;
      let expiry: Error | undefined;
      const context = new AsyncContext((errors) => {
        watch.stop();
        if (errors.length === 0) resolve(value);
        else if (expiry && errors[0] === expiry) rejectShowingCaller(expiry, resolve, reject);
        else reject(errors[0]);
      });
      const watch = new Watch(signal, timeout, (isTimeout) =>
        context.fail(
          isTimeout ? (expiry = timedOut('AsyncContext', timeout)) : abortReason(signal!),
        ),
      );
      context.#start(async () => (value = await main(context)));
    });
  }

  /** The class's name. */
  get [Symbol.toStringTag](): 'AsyncContext' {
    return tagOf(this, 'AsyncContext');
  }

  /** Aborts at the first failure, with that failure as its reason. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      // Any number of tasks may listen to it, which is no sign of a leak.
      setMaxListeners(0, this.#controller.signal);
      if (this.#errors.size > 0) this.#controller.abort(this.errors[0]);
    }
    return this.#controller.signal;
  }

  /** Every failure so far, in order. One that several tasks threw appears once. */
  get errors(): readonly unknown[] {
    return [...this.#errors];
  }

  /**
   * Calls `task` now, in this context, which then does not end before it does. It is called even
   * if `signal` has aborted. Once the context has ended, this is an `InvalidStateError`.
   */
  spawn(task: (signal: AbortSignal) => unknown): void {
    checkType('task', task, 'function');
    if (!this.#onEnd) throw new InvalidStateError('Cannot spawn in an AsyncContext that has ended');
    this.#start(() => task(this.signal));
  }

  /** @internal */
  fail(error: unknown): void {
    this.#errors.add(error);
    // Listeners run in the context of whoever aborts, which for a timeout or a signal is another.
    callAborts.add(() => registry[STORAGE]!.run(this, () => this.#controller?.abort(error)));
  }

  /** @internal */
  [INSPECT](...[, options, inspect]: InspectArguments): string {
    const state = { taskCount: this.#taskCount, errorCount: this.#errors.size };
    return `AsyncContext ${inspect(state, options)}`;
  }

  #start(task: () => unknown): void {
    this.#taskCount++;
    void (registry[STORAGE] ??= new AsyncLocalStorage()).run(this, async () => {
      try {
        await task();
      } catch (error) {
        // Before the count drops, so that an abort listener can still spawn its clean-up.
        this.fail(error);
      }
      if (--this.#taskCount > 0) return;
      this.#onEnd!(this.errors);
      this.#onEnd = undefined;
    });
  }
}
