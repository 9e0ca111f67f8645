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
 * How long, in ms, we wait for a source to close if it is in the middle of a read. An async
 * generator closes only after its current read, and that read may never end.
 */
const PATIENCE = 100;

/** Resolves with whether `closing` settled within `PATIENCE` ms. */
const isPrompt = (closing: Promise<unknown>): Promise<boolean> =>
  waitFor(Promise.allSettled([closing]), { timeout: PATIENCE }).then(
    () => true,
    () => false,
  );

/** An iterator that asyncex created, over a queue or a map. */
interface Stage {
  [WITHDRAW](isUrgent: boolean): void;
}

const isStage = (iterator: unknown): iterator is Stage => WITHDRAW in Object(iterator);

/** Receives the outcome of each read. */
export interface SourceListener<T> {
  onItem(item: T): void;
  onFailure(error: unknown): void;
  /** Called whenever an async read has ended, after any call to `onItem` or `onFailure`. */
  onIdle(): void;
}

/** Reads a sync or async iterable, one item at a time. A sync iterable is read synchronously. */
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
   * If the source is an asyncex queue or map, cancels the pending read, because an item that was
   * read now would be lost. Other kinds of source are not affected. If `isUrgent` is true, a source
   * that is a map also aborts its running calls before this method returns.
   */
  withdraw(isUrgent: boolean): void {
    const iterator = this.#iterator ?? this.#source;
    if (isStage(iterator)) iterator[WITHDRAW](isUrgent);
  }

  /**
   * Closes a source that has not ended, even if it was never read. Rejects if the source's clean-up
   * fails.
   */
  async close(): Promise<void> {
    if (this.hasEnded) return;
    const source = this.#source;
    // Destroy a Node stream directly. Its iterator's `return` does nothing before the first read or
    // during a read.
    if (isNodeStream(source) && (!this.#iterator || this.#isReading)) {
      return void (await isPrompt(closeStream(source)));
    }
    if (isDirectory(source) && !this.#iterator) return closeDirectory(source);
    try {
      this.#iterator ??= this.#open();
    } catch {
      // Opening failed, for example because other code has locked the stream. We never read from
      // it, so we must not close it.
      return;
    }
    const closing = Promise.resolve(this.#iterator.return?.());
    // A source that is stuck in a read gets only a short time to close. But wait without limit for
    // asyncex's own iterators, because a source that is a map closes only when its running calls
    // have ended, and we must wait for those calls.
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
