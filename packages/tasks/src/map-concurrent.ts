// An item takes one of `concurrency` slots from when it is read until its result is handed over.
// That one rule gives the limit on calls, the back-pressure and the bound on memory.
//
// An async generator would not do: its `return` waits behind a pending `next`, and it could not
// start calls or abort them while the consumer is busy.

import { WaitQueue } from '@asyncex/core';
import {
  badArgument,
  checkCount,
  checkOptions,
  checkType,
  checkWaitOptions,
  QueueGroup,
  Watch,
} from '@asyncex/core/internal';
import { SourceReader } from './source-reader.js';

/** The options of {@link mapConcurrent}. */
export interface MapConcurrentOptions {
  /** The most items that may be running, or finished and not yet consumed. */
  concurrency: number;
  /** Whether results come in the source's order, as by default, or as they finish. */
  ordered?: boolean | undefined;
  /** Ends the iteration with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

type Mapper<T, R> = (item: T, signal: AbortSignal) => R | PromiseLike<R>;
type Step<R> = IteratorResult<R, undefined>;

/** A place in the list of results. */
interface Result<R> {
  step: Step<R> | undefined;
  next: Result<R> | undefined;
}

/** Runs one call at a time. Making a controller for each call would cost more than all the rest. */
interface Lane {
  readonly controller: AbortController;
  readonly signal: AbortSignal;
  isBusy: boolean;
}

/**
 * Calls `fn` for the items of `source`, `concurrency` at a time, starting at the first `next`.
 * A failure, an abort or leaving the loop early aborts the running calls, waits for them and closes
 * the source. Results that were ready before a failure come before it.
 */
export function mapConcurrent<T, R>(
  source: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: MapConcurrentOptions,
): AsyncIterableIterator<R> {
  if (!(Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source))) {
    throw badArgument('source', source, 'an iterable or an async iterable');
  }
  checkType('fn', fn, 'function');
  const { concurrency, ordered = true, signal } = checkOptions(options);
  checkCount('concurrency', concurrency!, 1, Infinity);
  checkType('ordered', ordered, 'boolean');
  checkWaitOptions({ signal });
  return new ConcurrentMap(source, fn, concurrency!, ordered, signal);
}

class ConcurrentMap<T, R> implements AsyncIterableIterator<R> {
  readonly #source: SourceReader<T>;
  readonly #fn: Mapper<T, R>;
  readonly #isOrdered: boolean;
  readonly #lanes: Lane[] = [];
  readonly #idleLanes: Lane[] = [];
  #freeSlots: number;
  #head: Result<R> | undefined;
  #tail: Result<R> | undefined;
  #phase: 'running' | 'draining' | 'closing' | 'closed' = 'running';
  /** What the consumer has yet to be told. */
  #failure: { error: unknown } | undefined;
  /** `undefined` once an abort can no longer change the outcome. */
  #signal: AbortSignal | undefined;
  #watch: Watch | undefined;
  #isUpdating = false;

  readonly #consumers = new WaitQueue<void, Step<R>>(
    { canGrant: () => !!this.#head?.step || this.#phase === 'closed', grant: () => this.#take() },
    new QueueGroup('mapConcurrent', undefined, () => ({ runningCount: this.#runningCount })),
  );

  constructor(
    source: Iterable<T> | AsyncIterable<T>,
    fn: Mapper<T, R>,
    concurrency: number,
    isOrdered: boolean,
    signal: AbortSignal | undefined,
  ) {
    this.#source = new SourceReader(source, {
      onItem: (item) => this.#start(item),
      onFailure: (error) => this.#stop({ error }),
      onIdle: () => this.#update(),
    });
    this.#fn = fn;
    this.#freeSlots = concurrency;
    this.#isOrdered = isOrdered;
    this.#signal = signal;
  }

  next(): Promise<Step<R>> {
    if (this.#signal) this.#heed(this.#signal);
    const step = this.#consumers.wait();
    this.#update();
    return step;
  }

  return(): Promise<Step<R>> {
    // The consumer wants no more, and a failure further on is part of that.
    this.#head = this.#tail = this.#failure = this.#signal = undefined;
    this.#watch?.stop();
    this.#stop(undefined);
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get #runningCount(): number {
    return this.#lanes.length - this.#idleLanes.length;
  }

  /** Acts on an abort, even one whose listener has yet to run, and otherwise listens for one. */
  #heed(signal: AbortSignal): void {
    if (signal.aborted) {
      this.#head = this.#tail = this.#signal = undefined;
      this.#failure ??= { error: signal.reason };
      this.#stop(this.#failure);
    } else if (this.#phase === 'running') {
      this.#watch ??= new Watch(signal, Infinity, () => {
        this.#heed(signal);
        this.#update();
      });
    }
  }

  /** Hands over what is ready and fills the free slots. Called after every change. */
  #update(): void {
    // The source or `fn` may call back in. The loop that is already running will see the change.
    if (this.#isUpdating) return;
    this.#isUpdating = true;
    const source = this.#source;
    this.#consumers.serve();
    while (this.#phase === 'running' && this.#freeSlots > 0 && source.canRead) source.read();
    this.#isUpdating = false;
    const isOver = this.#phase === 'draining' || (this.#phase === 'running' && source.hasEnded);
    if (isOver && this.#runningCount === 0) void this.#close();
  }

  #start(item: T): void {
    if (this.#phase !== 'running') return;
    this.#freeSlots--;
    const lane = this.#idleLanes.pop() ?? this.#addLane();
    lane.isBusy = true;
    const place = this.#isOrdered ? this.#append() : undefined;
    const onValue = (value: R): void => {
      if (this.#phase === 'running') (place ?? this.#append()).step = { value, done: false };
      this.#vacate(lane);
      this.#update();
    };
    const onError = (error: unknown): void => {
      this.#vacate(lane);
      this.#stop({ error });
      this.#update();
    };
    const fn = this.#fn;
    try {
      Promise.resolve(fn(item, lane.signal)).then(onValue, onError);
    } catch (error) {
      onError(error);
    }
  }

  #addLane(): Lane {
    const controller = new AbortController();
    const lane = { controller, signal: controller.signal, isBusy: false };
    this.#lanes.push(lane);
    return lane;
  }

  #vacate(lane: Lane): void {
    lane.isBusy = false;
    this.#idleLanes.push(lane);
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
    const failure = this.#failure;
    this.#head = this.#tail = this.#failure = this.#signal = undefined;
    if (failure) throw failure.error;
    return { value: undefined, done: true };
  }

  /** Only the first reason to stop counts. What the aborted calls then return or throw is dropped. */
  #stop(failure: { error: unknown } | undefined): void {
    if (this.#phase !== 'running') return;
    this.#phase = 'draining';
    this.#failure = failure;
    for (const { controller, isBusy } of this.#lanes) if (isBusy) controller.abort(failure?.error);
  }

  async #close(): Promise<void> {
    this.#phase = 'closing';
    try {
      await this.#source.close();
    } catch (error) {
      this.#failure ??= { error };
    }
    this.#phase = 'closed';
    this.#watch?.stop();
    this.#consumers.serve();
  }
}
