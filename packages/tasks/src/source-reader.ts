import { waitFor } from './wait-for.js';

/**
 * How long, in ms, closing waits for a source that is in the middle of a read. An async generator
 * closes only after that read, which on an idle socket may never end.
 */
const PATIENCE = 100;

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

  /** Tells a source that has not ended that no more will be read. Rejects if its clean-up fails. */
  async close(): Promise<void> {
    if (this.hasEnded) return;
    const closing = Promise.resolve(this.#iterator?.return?.());
    if (this.#isReading) {
      const hasClosed = await waitFor(Promise.allSettled([closing]), { timeout: PATIENCE }).catch(
        () => false,
      );
      if (!hasClosed && this.#isReading) return;
    }
    await closing;
  }

  #open(): Iterator<T> | AsyncIterator<T> {
    return this.#isAsync
      ? (this.#source as AsyncIterable<T>)[Symbol.asyncIterator]()
      : (this.#source as Iterable<T>)[Symbol.iterator]();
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
