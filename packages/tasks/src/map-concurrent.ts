// `mapConcurrent` holds at most `concurrency + buffer` items. An item counts towards that limit
// from the moment it is read until the consumer takes its result. So a slow consumer slows down the
// reading, and memory use is bounded.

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
  /** The maximum number of calls of the mapping function that may run at once. */
  concurrency: number;
  /**
   * How many extra items the map may read ahead of its consumer, on top of `concurrency`. Default
   * 0.
   */
  buffer?: number | undefined;
  /**
   * If true, the default, results come in the order of the source. If false, they come in the order
   * that the calls finish.
   */
  ordered?: boolean | undefined;
  /** Cancels the map. The iteration then throws `signal.reason`. */
  signal?: AbortSignal | undefined;
  /**
   * How long the map may take, in ms, from the first `next` until the source and the last call have
   * ended. Time in which the map waits for a slow loop counts too. Unless the source is an array,
   * the map finds its end only when it has room to read another item. Default: no limit.
   */
  timeout?: number | undefined;
}

/** An entry in the linked list of results. Its `step` is undefined until the call has finished. */
interface Result<R> {
  step: Step<R> | undefined;
  next: Result<R> | undefined;
}

/**
 * Returns an async iterator over the results of calling `fn` for each item of `source`, with at
 * most `concurrency` calls running at once. Nothing starts until the first `next`.
 *
 * The map stops if a call fails, if it is cancelled, or if you leave the loop early. It then aborts
 * the signals of the running calls, waits for those calls to end, and closes the source. If a call
 * fails, the results that were already ready are delivered before the error. If the source fails,
 * the results for all the items that it gave are delivered before the error.
 *
 * If the source is a queue or another map, the source stops taking items as soon as this map stops.
 * In a chain of maps, every earlier map stops too, and this map waits for their running calls.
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
      // `#isWithdrawn` means that another map was reading this one and has stopped. That map
      // ignores the result of its pending `next`, so an error from closing the source would be lost
      // if it went to that `next`. Keep the error for `return`.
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

  protected step(): Promise<Step<R>> {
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
      // Unlink the entry. Otherwise a dead entry in the garbage collector's old generation would
      // keep all later entries alive until the next full collection.
      head.next = undefined;
      if (!this.#head) this.#tail = undefined;
      this.#freeSlots++;
      return head.step;
    }
    const failure = this.#mapping.failure ?? this.#mapping.sourceFailure;
    // Clear the failure, so that it is thrown only once.
    this.#mapping.abandon();
    if (failure) throw failure.error;
    return done();
  }
}
