import { WITHDRAW } from '@asyncex/core/internal';
import {
  closeDirectory,
  closeStream,
  isDirectory,
  isNodeStream,
  isWebStream,
  readerOf,
} from './streams.js';
import { waitFor } from './wait-for.js';

/**
 * How long, in ms, closing waits for a source that is in the middle of a read. An async generator
 * closes only after that read, which may never end.
 */
const PATIENCE = 100;

/** Whether `closing` settles within that time. */
const isPrompt = (closing: Promise<unknown>): Promise<boolean> =>
  waitFor(Promise.allSettled([closing]), { timeout: PATIENCE }).then(
    () => true,
    () => false,
  );

/** One of our own iterators, over a queue or a map. */
interface Stage {
  [WITHDRAW](isUrgent: boolean): void;
}

const isStage = (iterator: unknown): iterator is Stage => WITHDRAW in Object(iterator);

/** Who is told the outcome of each read. */
export interface SourceListener<T> {
  onItem(item: T): void;
  onFailure(error: unknown): void;
  /** An async read has ended, after `onItem` or `onFailure` if either applied. */
  onIdle(): void;
}

/** Reads a sync or async iterable, one item at a time. A sync one is read with no microtask. */
export class SourceReader<T> {
  readonly #source: Iterable<T> | AsyncIterable<T>;
  readonly #isAsync: boolean;
  readonly #listener: SourceListener<T>;
  #iterator: Iterator<T> | AsyncIterator<T> | undefined;
  /** Whether the source has finished or failed, so that it needs no closing. */
  hasEnded: boolean = false;
  #isReading = false;

  constructor(source: Iterable<T> | AsyncIterable<T>, listener: SourceListener<T>) {
    this.#source = source;
    this.#isAsync = Symbol.asyncIterator in Object(source);
    this.#listener = listener;
  }

  get canRead(): boolean {
    return !this.#isReading && !this.hasEnded;
  }

  /** Asks for the next item. Call it only if `canRead`. */
  read(): void {
    this.#isReading = true;
    try {
      const step = (this.#iterator ??= this.#open()).next();
      if (this.#isAsync) Promise.resolve(step).then(this.#onAsyncStep, this.#onAsyncFailure);
      else this.#onStep(step as IteratorResult<T>);
    } catch (error) {
      this.#onFailure(error);
    }
  }

  /**
   * Makes a queue or a map stop reading, because what it took now would be lost. A read of any other
   * source runs on. If `isUrgent`, a map also aborts its running calls before this returns.
   */
  withdraw(isUrgent: boolean): void {
    const iterator = this.#iterator ?? this.#source;
    if (isStage(iterator)) iterator[WITHDRAW](isUrgent);
  }

  /** Closes a source that has not ended, even if it was never read. Rejects if its clean-up fails. */
  async close(): Promise<void> {
    if (this.hasEnded) return;
    const source = this.#source;
    // Its iterator does nothing at `return` before its first read, nor during one.
    if (isNodeStream(source) && (!this.#iterator || this.#isReading)) {
      return void (await isPrompt(closeStream(source)));
    }
    if (isDirectory(source) && !this.#iterator) return closeDirectory(source);
    try {
      this.#iterator ??= this.#open();
    } catch {
      // Opening failed, perhaps because other code has locked the stream. It is not ours to close.
      return;
    }
    const closing = Promise.resolve(this.#iterator.return?.());
    // `PATIENCE` does not apply to our own iterators, or we would give up on an earlier map's calls.
    const mayBeStuck = this.#isReading && !isStage(this.#iterator);
    if (mayBeStuck && !(await isPrompt(closing)) && this.#isReading) return;
    await closing;
    if (isNodeStream(source) && source.destroyed) await isPrompt(closeStream(source));
  }

  #open(): Iterator<T> | AsyncIterator<T> {
    const source = this.#source;
    if (isWebStream<T>(source)) return readerOf(source);
    return this.#isAsync
      ? (source as AsyncIterable<T>)[Symbol.asyncIterator]()
      : (source as Iterable<T>)[Symbol.iterator]();
  }

  #onStep(step: IteratorResult<T>): void {
    this.#isReading = false;
    if (step.done) this.hasEnded = true;
    else this.#listener.onItem(step.value);
  }

  #onFailure(error: unknown): void {
    this.#isReading = false;
    this.hasEnded = true;
    this.#listener.onFailure(error);
  }

  readonly #onAsyncStep = (step: IteratorResult<T>): void => {
    try {
      this.#onStep(step);
    } catch (error) {
      this.#onFailure(error);
    }
    this.#listener.onIdle();
  };

  readonly #onAsyncFailure = (error: unknown): void => {
    this.#onFailure(error);
    this.#listener.onIdle();
  };
}
