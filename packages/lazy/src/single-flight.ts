import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  callAborts,
  checkType,
  Primitive,
  type CheckedWaitOptions,
  type Queue,
} from '@asyncex/core/internal';
import { Run } from './run.js';

/**
 * Lets concurrent calls with the same id share one run of a function, instead of each starting its
 * own. Any value can be an id, and ids are compared like the keys of a `Map`. This is not a cache:
 * nothing is kept once a run has ended.
 * @example
 * ```ts
 * const flights = new AsyncSingleFlight();
 * const getUser = (id: number) => flights.run(id, async () => ({ id }));
 * await Promise.all([getUser(1), getUser(1)]); // One run.
 * ```
 */
export class AsyncSingleFlight<Id = unknown> extends Primitive<'AsyncSingleFlight'> {
  readonly #runs = new Map<Id, Run<unknown>>();
  /** Runs that `forget` has closed to new callers, but that still have earlier callers waiting. */
  readonly #forgotten = new Set<Run<unknown>>();

  /**
   * Creates an `AsyncSingleFlight` with nothing running. `maxWaiters` limits the total number of
   * waiting callers across all ids.
   */
  constructor(options?: PrimitiveOptions) {
    super('AsyncSingleFlight', options);
  }

  /** How many ids have a run that a new caller would share. */
  get size(): number {
    return this.#runs.size;
  }

  /**
   * Waits for the result of the current run for `id`. If there is no such run, this calls `fn` to
   * start one.
   *
   * Cancelling rejects only this call. When every caller has cancelled, the signal that was passed
   * to `fn` aborts, and the next call for `id` starts a new run. A call that is rejected at once,
   * for example by `maxWaiters`, does not call `fn`.
   */
  run<T>(
    id: Id,
    fn: (signal: AbortSignal) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    try {
      checkType('fn', fn, 'function');
      const checked = options === undefined ? options : this.checkedOptions(options);
      const outcome = this.#runs.get(id)?.waiters.add(undefined, checked);
      return (outcome ?? this.#begin(id, fn, checked)) as Promise<T>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Makes later callers of `id` start a new run. The current run continues for the callers that it
   * already has. Call this after a write, so that no later caller gets a result that was read
   * before the write.
   * @returns Whether `id` had a run.
   */
  forget(id: Id): boolean {
    const run = this.#runs.get(id);
    if (run) this.#forgotten.add(run);
    return this.#runs.delete(id);
  }

  /** @internal */
  inspectState(): object {
    return { size: this.size };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [...this.#forgotten, ...this.#runs.values()].map(({ waiters }) => waiters);
  }

  #begin(
    id: Id,
    fn: (signal: AbortSignal) => unknown,
    options: CheckedWaitOptions | undefined,
  ): Promise<unknown> {
    const controller = new AbortController();
    // Removes this run from the collection that holds it. If all its callers cancelled, or `forget`
    // was called, `#runs` may hold a newer run for the same id, which must not be deleted.
    const free = (): boolean =>
      this.#runs.get(id) === run ? this.#runs.delete(id) : this.#forgotten.delete(run);
    const run: Run<unknown> = new Run(this.waitContext, (reason) => {
      if (!run.waiters.head && free()) callAborts.add(() => controller.abort(reason));
    });
    const outcome = run.waiters.add(undefined, options);
    // If the user's `order` is faulty, the queue may have rejected the first caller already.
    if (!run.waiters.head) return outcome;
    this.#runs.set(id, run);
    run.start(() => fn(controller.signal), free);
    return outcome;
  }
}
