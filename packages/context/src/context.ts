import { AsyncLocalStorage } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import {
  Deadline,
  tagOf,
  throwIfAborted,
  callAborts,
  checkTask,
  checkType,
  checkWaitOptions,
  INSPECT,
  sharedByCopies,
  timedOut,
  type InspectArguments,
} from '@asyncex/core/internal';

/** The options that end work early: a `signal`, and a `timeout` in ms for the whole of the work. */
export type ContextOptions = Pick<WaitOptions, 'signal' | 'timeout'>;

/**
 * Every copy of this package on a thread finds its `AsyncLocalStorage` under this key, so that all
 * copies agree on `AsyncContext.current`.
 */
const STORAGE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.context');
let storage: AsyncLocalStorage<AsyncContext> | undefined;

function currentStorage(): AsyncLocalStorage<AsyncContext> {
  return (storage ??= sharedByCopies(STORAGE, () => new AsyncLocalStorage()));
}

/**
 * A scope for background work. It does not end until all the tasks that were spawned in it have
 * ended, and it collects all their errors.
 * @example
 * ```ts
 * await AsyncContext.run((context) => {
 *   context.spawn(async () => console.log('Waited for, and its failure reported'));
 * });
 * ```
 */
export class AsyncContext {
  readonly #errors = new Set<unknown>();
  /**
   * Settles the promise of `run`, and is cleared when the context ends. A timer or socket that was
   * created in the context keeps the context in memory. Through this callback, it would keep the
   * result of `run` in memory too.
   */
  #onEnd: ((errors: readonly unknown[]) => void) | undefined;
  /**
   * The controller behind `signal`, created on first use. It costs more than the rest of a context,
   * and most jobs on an `AsyncContextThread` never read their signal.
   */
  #controller: AbortController | undefined;
  #taskCount = 0;

  private constructor(onEnd: (errors: readonly unknown[]) => void) {
    this.#onEnd = onEnd;
  }

  /** The context that the calling code is running in, or `undefined` if there is none. */
  static get current(): AsyncContext | undefined {
    return currentStorage().getStore();
  }

  /**
   * Calls `main` in a new context, and waits for `main` and every task spawned in that context to
   * end. Resolves with the result of `main`, or rejects with the first error.
   *
   * Cancelling counts as an error. It aborts `context.signal`, and the call still waits for all the
   * tasks to end before it rejects.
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
      const deadline = new Deadline();
      const context = new AsyncContext((errors) => {
        deadline.stop();
        if (errors.length === 0) resolve(value);
        else deadline.reject(errors[0], resolve, reject);
      });
      deadline.start('AsyncContext', signal, timeout, (reason) => context.fail(reason));
      context.#start(async () => (value = await main(context)));
    });
  }

  /** The class's name. */
  get [Symbol.toStringTag](): 'AsyncContext' {
    return tagOf(this, 'AsyncContext');
  }

  /**
   * A signal that aborts when a task fails, or when `run` is cancelled or times out. Its reason is
   * the first such error.
   */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      // Any number of tasks may listen to this signal, so turn off Node's warning about a listener
      // leak.
      setMaxListeners(0, this.#controller.signal);
      if (this.#errors.size > 0) this.#controller.abort(this.errors[0]);
    }
    return this.#controller.signal;
  }

  /** Every error so far, in order. If several tasks threw the same error, it appears once. */
  get errors(): readonly unknown[] {
    return [...this.#errors];
  }

  /**
   * Calls `task` at once, and keeps this context open until the task has ended. The task is called
   * even if `signal` has aborted. Throws an `InvalidStateError` if the context has already ended.
   */
  spawn(task: (signal: AbortSignal) => unknown): void {
    checkTask('task', task);
    if (!this.#onEnd) throw new InvalidStateError('Cannot spawn in an AsyncContext that has ended');
    this.#start(() => task(this.signal));
  }

  /** @internal */
  fail(error: unknown): void {
    this.#errors.add(error);
    // Abort listeners run in the async context of whoever aborts, such as a timer. Enter this
    // context first, so that the listeners see it as `AsyncContext.current`.
    callAborts.add(() => currentStorage().run(this, () => this.#controller?.abort(error)));
  }

  /** @internal */
  [INSPECT](...[, options, inspect]: InspectArguments): string {
    const state = { taskCount: this.#taskCount, errorCount: this.#errors.size };
    return `AsyncContext ${inspect(state, options)}`;
  }

  #start(task: () => unknown): void {
    this.#taskCount++;
    void currentStorage().run(this, async () => {
      try {
        await task();
      } catch (error) {
        // Record the error before lowering the count, so that the context is still open if an abort
        // listener spawns a clean-up task.
        this.fail(error);
      }
      if (--this.#taskCount > 0) return;
      this.#onEnd!(this.errors);
      this.#onEnd = undefined;
    });
  }
}
