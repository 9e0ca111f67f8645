// The engine behind `mapAll` and `mapConcurrent`. It reads the source, starts the calls and stops
// them. Each of the two functions supplies a `Sink`, which stores the results and decides how far
// ahead the engine may read.
//
// A map stops in three steps:
// 1. It stops reading.
// 2. It aborts its running calls and waits for them.
// 3. It closes its source.
//
// Maps can be chained, with one map as the source of the next. Steps 1 and 2 then apply to every
// earlier map at once, through `withdraw`, so that no map reads an item that would only be dropped.
// Step 3 moves towards the original source one map at a time. So that source stays open until the
// running calls have ended, both in the map that stopped and in every earlier map.

import {
  abortReason,
  badArgument,
  callAborts,
  checkCount,
  checkType,
  Deadline,
  mayReadSignal,
  timedOut,
} from '@asyncex/core/internal';
import { SourceReader } from './source-reader.js';

export type MapSource<T> = Iterable<T> | AsyncIterable<T>;
export type Mapper<T, R> = (item: T, signal: AbortSignal, index: number) => R | PromiseLike<R>;

/** The arguments of one map. */
export interface MapPlan<T, R> {
  /** The function's name, for errors. */
  readonly label: string;
  readonly source: MapSource<T>;
  readonly fn: Mapper<T, R>;
  readonly passesIndex: boolean;
  readonly concurrency: number;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
}

/** Stores a map's results. A `Place` is a position that `reserve` sets aside for one result. */
export interface Sink<R, Place> {
  /** Whether another item may be read. */
  hasRoom(): boolean;
  reserve(): Place;
  put(place: Place, value: R): void;
  /**
   * Stores the error of a failed call. If this method is not provided, the first failure stops the
   * map.
   */
  putError?(place: Place, error: unknown): void;
  /**
   * Called when the map is cancelled, to discard the results that the consumer has not taken yet.
   */
  drop(): void;
  /**
   * Passes the results that are ready on to the consumer. It is called after every change, and when
   * the map has closed.
   */
  deliver(): void;
}

/** Throws unless these are valid arguments for a map. */
export function checkMap(source: unknown, fn: unknown, concurrency: number | undefined): void {
  if (!(Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source))) {
    throw badArgument('source', source, 'an iterable or an async iterable');
  }
  checkType('fn', fn, 'function');
  checkCount('concurrency', concurrency!, 1, Infinity);
}

export class Mapping<T, R, Place> {
  /** The error that stopped the map early, or that came from closing the source. */
  failure: { error: unknown } | undefined;
  /**
   * The error that the source threw. It does not stop the running calls, so it is reported after
   * their results.
   */
  sourceFailure: { error: unknown } | undefined;
  readonly #plan: MapPlan<T, R>;
  readonly #sink: Sink<R, Place>;
  readonly #source: SourceReader<T>;
  /**
   * The abort controllers of the calls that are still running. The set is undefined if the user's
   * mapping function cannot receive a signal.
   */
  readonly #controllers: Set<AbortController> | undefined;
  #phase: 'running' | 'draining' | 'closing' | 'closed' = 'running';
  #startedCount = 0;
  #runningCount = 0;
  /** The user's signal. It is cleared once an abort can no longer change the outcome. */
  #signal: AbortSignal | undefined;
  readonly #deadline = new Deadline();
  #isUpdating = false;
  /** The reason with which the running calls are aborted, once the map has stopped. */
  #stopReason: unknown;
  /**
   * True if the map that reads this one has stopped but has not yet closed this one, which is the
   * time between `withdraw` and `abandon`. Our source must stay open meanwhile, because that other
   * map still has calls running.
   */
  #awaitsLaterStage = false;

  constructor(plan: MapPlan<T, R>, sink: Sink<R, Place>) {
    this.#plan = plan;
    this.#sink = sink;
    this.#signal = plan.signal;
    this.#controllers = mayReadSignal(plan.fn) ? new Set() : undefined;
    this.#source = new SourceReader(plan.source, {
      onItem: (item) => this.#start(item),
      onFailure: (error) => this.#phase === 'running' && (this.sourceFailure = { error }),
      onIdle: () => this.update(),
    });
  }

  /** Whether every call has settled and the source is closed. */
  get isClosed(): boolean {
    return this.#phase === 'closed';
  }

  /**
   * Cancels the map if its signal has aborted, even if our abort listener has not run yet. The
   * first call of this method also starts the timeout.
   */
  checkAbort(): void {
    const signal = this.#signal;
    if (signal?.aborted) return this.#cancel(abortReason(signal));
    if (this.#deadline.isStarted || this.#phase !== 'running') return;
    const { label, timeout } = this.#plan;
    if (timeout === 0) return this.#cancel(this.#deadline.adopt(timedOut(label, 0)));
    this.#deadline.start(label, signal, timeout, (reason) => {
      // The last call may have ended while the consumer left no room to read the source's end.
      const isFinished = this.#runningCount === 0 && this.#source.isExhausted;
      if (isFinished && !signal?.aborted) this.#source.hasEnded = true;
      else this.#cancel(reason);
      this.update();
    });
  }

  /**
   * Stops the map because the consumer wants nothing more, and discards any error that has not been
   * delivered.
   */
  abandon(): void {
    this.#signal = this.failure = this.sourceFailure = undefined;
    this.#awaitsLaterStage = false;
    this.#deadline.stop();
    this.#sink.drop();
    this.#stop(undefined);
  }

  /**
   * Stops this map because another map, which uses this one as its source, has stopped. That other
   * map will call `abandon` later.
   */
  withdraw(isUrgent: boolean): void {
    if (this.#phase === 'running') {
      this.#awaitsLaterStage = true;
      // If the two maps share a signal, this map's calls must be aborted with that signal's reason
      // too.
      if (this.#signal?.aborted) this.checkAbort();
      this.#stop(undefined);
    }
    if (isUrgent) this.#abortChain();
  }

  /**
   * Throws `error`. If `error` is this map's own `TimeoutError`, its stack is captured again first.
   * When this method runs in a promise callback, the new stack shows the code that awaits the map.
   */
  rethrow(error: unknown): never {
    return this.#deadline.throw(error);
  }

  /**
   * Delivers the results that are ready, and starts as many new calls as there is room for. Call it
   * after every change.
   */
  update(): void {
    // The source or the user's mapping function may call back into this map, and so re-enter this
    // method. The outer call's loop will see the change.
    if (this.#isUpdating) return;
    this.#isUpdating = true;
    const source = this.#source;
    this.#sink.deliver();
    while (this.#hasRoom() && source.canRead) source.read();
    this.#isUpdating = false;
    const isOver = this.#phase === 'draining' || (this.#phase === 'running' && source.hasEnded);
    if (isOver && this.#runningCount === 0 && !this.#awaitsLaterStage) void this.#close();
  }

  #hasRoom(): boolean {
    return (
      this.#phase === 'running' &&
      this.#runningCount < this.#plan.concurrency &&
      this.#sink.hasRoom()
    );
  }

  #start(item: T): void {
    if (this.#phase !== 'running') return;
    this.#runningCount++;
    const index = this.#startedCount++;
    const place = this.#sink.reserve();
    const controller = this.#controllers && new AbortController();
    const onValue = (value: R): void => {
      this.#settle(controller);
      if (this.#phase === 'running') this.#sink.put(place, value);
      this.update();
    };
    const onError = (error: unknown): void => {
      this.#settle(controller);
      if (this.#sink.putError) this.#sink.putError(place, error);
      else this.#stop({ error });
      this.update();
    };
    try {
      Promise.resolve(this.#call(item, controller, index)).then(onValue, onError);
    } catch (error) {
      onError(error);
    }
  }

  #call(item: T, controller: AbortController | undefined, index: number): R | PromiseLike<R> {
    const fn = this.#plan.fn as (...args: unknown[]) => R | PromiseLike<R>;
    if (!controller) return fn(item);
    this.#controllers!.add(controller);
    const { signal } = controller;
    return this.#plan.passesIndex ? fn(item, signal, index) : fn(item, signal);
  }

  #settle(controller: AbortController | undefined): void {
    this.#runningCount--;
    if (controller) this.#controllers!.delete(controller);
  }

  #cancel(error: unknown): void {
    this.#signal = undefined;
    this.#sink.drop();
    this.#stop((this.failure ??= { error }));
    // Abort the calls now, because the caller may exit the process as soon as its `abort()`
    // returns.
    this.#abortChain();
  }

  /**
   * Stops the map, unless it has already stopped. Whatever the running calls return or throw from
   * now on is ignored.
   */
  #stop(failure: { error: unknown } | undefined): void {
    if (this.#phase !== 'running') return;
    this.#phase = 'draining';
    this.failure = failure;
    this.#stopReason = failure?.error;
    this.#source.withdraw(false);
    // A call may have settled without our `then` callback having run yet. Waiting one microtask
    // lets that callback run, so that we do not abort a finished call. (On a cancellation or a
    // timeout, `#cancel` aborts the calls at once, because the process may be about to exit.)
    void Promise.resolve().then(() => this.#abortCalls());
  }

  #abortCalls(): void {
    for (const controller of this.#controllers ?? [])
      callAborts.add(() => controller.abort(this.#stopReason));
  }

  /** Aborts the running calls of this map, and of every map that feeds items to it. */
  #abortChain(): void {
    this.#abortCalls();
    this.#source.withdraw(true);
  }

  async #close(): Promise<void> {
    this.#phase = 'closing';
    try {
      await this.#source.close();
    } catch (error) {
      this.failure ??= { error };
    }
    this.#phase = 'closed';
    this.#stopReason = undefined;
    this.#deadline.stop();
    this.#sink.deliver();
  }
}
