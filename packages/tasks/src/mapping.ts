// The engine of both maps. It reads the source, makes the calls and stops them; a sink decides how far
// ahead it may read, and keeps the results.
//
// A map stops in three steps: it stops reading, it aborts its running calls and waits for them, and it
// closes its source. In a chain of maps, the first two steps travel up the whole chain at once, through
// `withdraw`, so that no stage takes an item that would only be dropped. The closing travels up one
// stage at a time, so the first source stays open for the calls of the map that stopped and of every
// map before it.

import {
  abortReason,
  badArgument,
  callAborts,
  checkCount,
  checkType,
  showCaller,
  timedOut,
  Watch,
} from '@asyncex/core/internal';
import { mayReadSignal } from './reads-signal.js';
import { SourceReader } from './source-reader.js';

export type MapSource<T> = Iterable<T> | AsyncIterable<T>;
export type Mapper<T, R> = (item: T, signal: AbortSignal, index: number) => R | PromiseLike<R>;

/** What a map is to do. */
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

/** Where the results go. `Place` is where one of them will be put. */
export interface Sink<R, Place> {
  /** Whether another item may be read. */
  hasRoom(): boolean;
  reserve(): Place;
  put(place: Place, value: R): void;
  /** Takes a call's failure. Without it, the first failure stops the map. */
  putError?(place: Place, error: unknown): void;
  /** The map was cancelled, so what has not been handed over is not wanted. */
  drop(): void;
  /** Called after every change, the closing included. */
  deliver(): void;
}

/** Throws unless these can make a map. */
export function checkMap(source: unknown, fn: unknown, concurrency: number | undefined): void {
  if (!(Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source))) {
    throw badArgument('source', source, 'an iterable or an async iterable');
  }
  checkType('fn', fn, 'function');
  checkCount('concurrency', concurrency!, 1, Infinity);
}

export class Mapping<T, R, Place> {
  /** Why it stopped early or could not close. */
  failure: { error: unknown } | undefined;
  /** The source's own failure. It stops no call, so it comes after their results. */
  sourceFailure: { error: unknown } | undefined;
  readonly #plan: MapPlan<T, R>;
  readonly #sink: Sink<R, Place>;
  readonly #source: SourceReader<T>;
  /** Those of the calls that have yet to settle. None if `fn` cannot see a signal. */
  readonly #controllers: Set<AbortController> | undefined;
  #phase: 'running' | 'draining' | 'closing' | 'closed' = 'running';
  #startedCount = 0;
  #runningCount = 0;
  /** `undefined` once an abort can no longer change the outcome. */
  #signal: AbortSignal | undefined;
  #watch: Watch | undefined;
  #expiry: Error | undefined;
  #isUpdating = false;
  /** What the running calls are aborted with, once the map has stopped. */
  #stopReason: unknown;
  /** True from `withdraw` until `abandon`. The source stays open for the later map's running calls. */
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

  /** Acts on an abort, even one whose listener has yet to run. The first call starts the clock. */
  checkAbort(): void {
    const signal = this.#signal;
    if (signal?.aborted) return this.#cancel(abortReason(signal));
    if (this.#watch || this.#phase !== 'running') return;
    const { timeout } = this.#plan;
    if (timeout === 0) return this.#expire();
    this.#watch = new Watch(signal, timeout, (isTimeout) => {
      if (isTimeout) this.#expire();
      else this.checkAbort();
      this.update();
    });
  }

  /** Stops because the consumer wants no more, not even a failure further on. */
  abandon(): void {
    this.#signal = this.failure = this.sourceFailure = undefined;
    this.#awaitsLaterStage = false;
    this.#watch?.stop();
    this.#sink.drop();
    this.#stop(undefined);
  }

  /** Stops because the map that reads this one has stopped. That map will call `abandon` later. */
  withdraw(isUrgent: boolean): void {
    if (this.#phase === 'running') {
      this.#awaitsLaterStage = true;
      // If the stages share a signal, the calls of this stage must get that signal's reason too.
      if (this.#signal?.aborted) this.checkAbort();
      this.#stop(undefined);
    }
    if (isUrgent) this.#abortChain();
  }

  /** Throws `error`. Called in a promise's callback, it gives the map's own timeout the caller's stack. */
  rethrow(error: unknown): never {
    if (this.#expiry && error === this.#expiry) showCaller(this.#expiry);
    throw error;
  }

  /** Hands over what is ready and fills the free slots. Call it after every change. */
  update(): void {
    // The source or `fn` may call back in. The loop that is already running will see the change.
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

  #expire(): void {
    this.#cancel((this.#expiry = timedOut(this.#plan.label, this.#plan.timeout)));
  }

  #cancel(error: unknown): void {
    this.#signal = undefined;
    this.#sink.drop();
    this.#stop((this.failure ??= { error }));
    // The caller may exit the process as soon as its `abort()` returns.
    this.#abortChain();
  }

  /** Only the first reason to stop counts. What the calls then return or throw is dropped. */
  #stop(failure: { error: unknown } | undefined): void {
    if (this.#phase !== 'running') return;
    this.#phase = 'draining';
    this.failure = failure;
    this.#stopReason = failure?.error;
    this.#source.withdraw(false);
    // A call may have settled while its callback is still queued. Waiting one microtask lets that
    // callback run first, so a call that has settled is not aborted. `#cancel` cannot wait for this.
    void Promise.resolve().then(() => this.#abortCalls());
  }

  #abortCalls(): void {
    for (const controller of this.#controllers ?? [])
      callAborts.add(() => controller.abort(this.#stopReason));
  }

  /** Aborts the running calls of this map and of every map before it. */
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
    this.#watch?.stop();
    this.#sink.deliver();
  }
}
