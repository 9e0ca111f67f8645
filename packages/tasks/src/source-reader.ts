import { openChain, WITHDRAW, YIELDED, type Chain, type Stage } from '@asyncex/core/internal';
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
  #itemCount = 0;
  /**
   * The queues and maps that the source reads, if it may be a generator. A stream is left out: an
   * error in a stream that is only piped to the source would crash the process.
   */
  readonly #chain: Chain | undefined;

  constructor(source: Iterable<T> | AsyncIterable<T>, listener: SourceListener<T>) {
    this.#source = source;
    this.#isAsync = Symbol.asyncIterator in Object(source);
    this.#listener = listener;
    if (this.#isAsync && !isNodeStream(source) && !isWebStream(source)) {
      this.#chain = { stages: new Set(), isStopped: false };
    }
  }

  get canRead(): boolean {
    return !this.#isReading && !this.hasEnded;
  }

  /** Whether the source is known to have no more items, although no read has said so yet. */
  get isExhausted(): boolean {
    return Array.isArray(this.#source) && this.#itemCount === this.#source.length;
  }

  /** Asks for the next item. Call it only if `canRead`. */
  read(): void {
    this.#isReading = true;
    try {
      const iterator = (this.#iterator ??= this.#open());
      if (this.#isAsync) this.#nextInChain(iterator).then(this.#onAsyncStep, this.#onAsyncFailure);
      else this.#onStep(iterator.next() as IteratorResult<T>);
    } catch (error) {
      this.#onFailure(error);
    }
  }

  /**
   * If the source is an asyncex queue or map, or a generator that loops over one, cancels the
   * pending read, because an item that was read now would be lost. Other kinds of source are not
   * affected. If `isUrgent` is true, an earlier map also aborts its running calls before this
   * method returns.
   */
  withdraw(isUrgent: boolean): void {
    const iterator = this.#iterator ?? this.#source;
    if (isStage(iterator)) return iterator[WITHDRAW](isUrgent);
    if (!this.#chain) return;
    this.#chain.isStopped = true;
    for (const stage of this.#chain.stages) stage[WITHDRAW](isUrgent);
  }

  /**
   * Closes a source that has not ended, even if it was never read. Rejects if the source's clean-up
   * fails.
   */
  close(): Promise<void> {
    const chain = this.#chain;
    return chain?.isStopped && chain.stages.size > 0
      ? this.#closeChain(chain)
      : this.#closeSource();
  }

  /** Closes the stages first, because a generator cannot be closed while it waits for one. */
  async #closeChain({ stages }: Chain): Promise<void> {
    const closings = [...stages].map((stage) => stage.return());
    await Promise.allSettled(closings);
    await this.#closeSource();
    await Promise.all(closings);
  }

  async #closeSource(): Promise<void> {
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

  #nextInChain(iterator: Iterator<T> | AsyncIterator<T>): Promise<IteratorResult<T>> {
    const outer = openChain(isStage(iterator) ? undefined : this.#chain);
    try {
      return Promise.resolve(iterator.next());
    } finally {
      openChain(outer);
    }
  }

  #onStep(step: IteratorResult<T>): void {
    this.#isReading = false;
    if (step.done) return void (this.hasEnded = true);
    this.#itemCount++;
    if (this.#chain?.stages.size) for (const stage of this.#chain.stages) stage[YIELDED]?.();
    this.#listener.onItem(step.value);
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
