// An item takes a slot from when it is read until its result is handed over. That one rule gives the
// back-pressure and the bound on memory.

import { WaitQueue } from '@asyncex/core';
import {
  checkCount,
  checkOptions,
  checkType,
  checkWaitOptions,
  done,
  Iteration,
  KIND,
  WITHDRAW,
} from '@asyncex/core/internal';
import type { Step } from '@asyncex/core/internal';
import { checkMap, Mapping, type MapPlan } from './mapping.js';

/** The options of {@link mapConcurrent}. */
export interface MapConcurrentOptions {
  /** The most calls that may be running. */
  concurrency: number;
  /** How many more items than `concurrency` may be read and not yet consumed. Default 0. */
  buffer?: number | undefined;
  /** Whether results come in the source's order, as by default, or as they finish. */
  ordered?: boolean | undefined;
  /** Ends the iteration with `signal.reason`. */
  signal?: AbortSignal | undefined;
  /** The most ms from the first `next` until the last call has ended. Default: no limit. */
  timeout?: number | undefined;
}

/** A place in the list of results. */
interface Result<R> {
  step: Step<R> | undefined;
  next: Result<R> | undefined;
}

/**
 * Calls `fn` for the items of `source`, `concurrency` at a time, starting at the first `next`.
 * A failing call, cancelling or leaving the loop early aborts the running calls, waits for them and
 * closes the source. Results that were ready before a failure come before it, and a failure of the
 * source comes after the results of all that it gave. If the source is another map or a queue, every
 * stage before this one stops reading as soon as this one stops, and their calls are waited for too.
 */
export function mapConcurrent<T, R>(
  source: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: MapConcurrentOptions,
): AsyncIterableIterator<R> {
  const {
    concurrency,
    buffer = 0,
    ordered = true,
    signal,
    timeout = Infinity,
  } = checkOptions(options);
  checkMap(source, fn, concurrency);
  checkCount('buffer', buffer, 0, Infinity);
  checkType('ordered', ordered, 'boolean');
  checkWaitOptions({ signal, timeout });
  const plan = {
    label: 'mapConcurrent',
    source,
    fn,
    passesIndex: false,
    concurrency: concurrency!,
    signal,
    timeout,
  };
  return new Results(plan, plan.concurrency + buffer, ordered);
}

class Results<T, R> extends Iteration<R> {
  readonly #mapping: Mapping<T, R, Result<R> | undefined>;
  readonly #hasTimeout: boolean;
  #freeSlots: number;
  #head: Result<R> | undefined;
  #tail: Result<R> | undefined;
  #isWithdrawn = false;

  readonly #consumers = new WaitQueue<'next' | 'return', Step<R>>(
    {
      canGrant: () => !!this.#head?.step || this.#mapping.isClosed,
      // A later map that has stopped ignores the outcome of its pending `next`. If that call took a
      // failure to close the source, the failure would be lost, so only `return` may take it.
      grant: (method) => (this.#isWithdrawn && method === 'next' ? done() : this.#take()),
    },
    { [KIND]: 'mapConcurrent' } as object,
  );

  constructor(plan: MapPlan<T, R>, slots: number, isOrdered: boolean) {
    super();
    this.#freeSlots = slots;
    this.#hasTimeout = plan.timeout < Infinity;
    this.#mapping = new Mapping(plan, {
      hasRoom: () => this.#freeSlots > 0,
      reserve: () => (this.#freeSlots--, isOrdered ? this.#append() : undefined),
      put: (place, value) => ((place ?? this.#append()).step = { value, done: false }),
      drop: () => (this.#head = this.#tail = undefined),
      deliver: () => this.#consumers.serve(),
    });
  }

  next(): Promise<Step<R>> {
    return this.#wait('next');
  }

  [WITHDRAW](isUrgent: boolean = false): void {
    this.#isWithdrawn = true;
    this.#mapping.withdraw(isUrgent);
  }

  protected close(): Promise<unknown> {
    this.#mapping.abandon();
    return this.#wait('return');
  }

  #wait(method: 'next' | 'return'): Promise<Step<R>> {
    const mapping = this.#mapping;
    mapping.checkAbort();
    const step = this.#consumers.wait(method);
    mapping.update();
    return this.#hasTimeout ? step.catch((error) => mapping.rethrow(error)) : step;
  }

  #append(): Result<R> {
    const result: Result<R> = { step: undefined, next: undefined };
    if (this.#head) this.#tail!.next = result;
    else this.#head = result;
    return (this.#tail = result);
  }

  #take(): Step<R> {
    const head = this.#head;
    if (head?.step) {
      this.#head = head.next;
      // Or one place that had reached the old generation would keep all later ones alive.
      head.next = undefined;
      if (!this.#head) this.#tail = undefined;
      this.#freeSlots++;
      return head.step;
    }
    const failure = this.#mapping.failure ?? this.#mapping.sourceFailure;
    // The end is told once.
    this.#mapping.abandon();
    if (failure) throw failure.error;
    return done();
  }
}
