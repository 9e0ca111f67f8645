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
 * Lets overlapping calls for one id share one run of the work. Any value is an id, compared as a `Map`
 * compares keys. Nothing is kept once a run has ended, so it is no cache.
 * @example
 * ```ts
 * const flights = new AsyncSingleFlight();
 * const getUser = (id: number) => flights.run(id, async () => ({ id }));
 * await Promise.all([getUser(1), getUser(1)]); // One run.
 * ```
 */
export class AsyncSingleFlight<Id = unknown> extends Primitive<'AsyncSingleFlight'> {
  readonly #runs = new Map<Id, Run<unknown>>();
  /** The runs that take no new callers, but still have callers from before `forget`. */
  readonly #forgotten = new Set<Run<unknown>>();

  /** Makes one with nothing running. `maxWaiters` limits the callers of all ids together. */
  constructor(options?: PrimitiveOptions) {
    super('AsyncSingleFlight', options);
  }

  /** How many ids have a run that a new caller would share. */
  get size(): number {
    return this.#runs.size;
  }

  /**
   * Waits for the outcome of the run for `id`, and calls `fn` to start one if there is none.
   * Cancelling rejects this call alone. When the last caller leaves, `fn`'s signal aborts and the id
   * is free for a new run. A call that is refused at once starts nothing.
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
   * Makes later callers of `id` start a new run. The current run goes on for the callers that it has.
   * Call it after a write, so that no later caller is given a result that was read before the write.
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
    // The id may have a newer run by the time that an abandoned or forgotten one ends.
    const free = (): boolean =>
      this.#runs.get(id) === run ? this.#runs.delete(id) : this.#forgotten.delete(run);
    const run: Run<unknown> = new Run(this.waitContext, (reason) => {
      if (!run.waiters.head && free()) callAborts.add(() => controller.abort(reason));
    });
    const outcome = run.waiters.add(undefined, options);
    // A broken `order` may have rejected it already.
    if (!run.waiters.head) return outcome;
    this.#runs.set(id, run);
    run.start(() => fn(controller.signal), free);
    return outcome;
  }
}
