import { checkOptions, checkType, checkWaitOptions } from '@asyncex/core/internal';
import { checkMap, Mapping } from './mapping.js';

/** The options of {@link mapAll}. */
export interface MapAllOptions {
  /** The maximum number of calls of the mapping function that may run at once. */
  concurrency: number;
  /** Cancels the map, which then rejects with `signal.reason`. */
  signal?: AbortSignal | undefined;
  /** How long the whole map may take, in ms. Default: no limit. */
  timeout?: number | undefined;
  /**
   * If false, a failed call does not stop the map. Every item is tried, and all the errors are
   * thrown together in an `AggregateError`. Default true.
   */
  stopOnError?: boolean | undefined;
}

/**
 * Calls `fn` for each item of `source`, with at most `concurrency` calls running at once. Resolves
 * with the results, in the order of the source.
 *
 * If a call fails or the map is cancelled, no more calls start. The map aborts the signals of the
 * running calls, waits for those calls to end, closes the source, and then rejects. If the source
 * itself fails, the running calls are allowed to finish first.
 *
 * If the source is a queue or another map, the source stops taking items as soon as this map stops.
 * In a chain of maps, every earlier map stops too, and this map waits for their running calls.
 */
export async function mapAll<T, R>(
  source: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal, index: number) => R | PromiseLike<R>,
  options: MapAllOptions,
): Promise<R[]> {
  const { concurrency, stopOnError = true } = checkOptions(options);
  const { signal, timeout } = checkWaitOptions(options);
  checkMap(source, fn, concurrency);
  checkType('stopOnError', stopOnError, 'boolean');

  const results: R[] = [];
  const failures: { index: number; error: unknown }[] = [];
  const plan = {
    label: 'mapAll',
    source,
    fn,
    passesIndex: true,
    concurrency: concurrency!,
    signal,
    timeout,
  };
  let onClosed: () => void;
  const closed = new Promise<void>((resolve) => (onClosed = resolve));
  const mapping: Mapping<T, R, number> = new Mapping(plan, {
    hasRoom: () => true,
    reserve: () => results.push(undefined!) - 1,
    put: (index, value) => (results[index] = value),
    ...(!stopOnError && { putError: (index, error) => failures.push({ index, error }) }),
    drop: () => {},
    deliver: () => mapping.isClosed && onClosed(),
  });
  mapping.checkAbort();
  mapping.update();
  await closed;

  const { failure, sourceFailure } = mapping;
  if (failure) mapping.rethrow(failure.error);
  if (sourceFailure && stopOnError) throw sourceFailure.error;
  const errors = failures.sort((a, b) => a.index - b.index).map(({ error }) => error);
  const summary = `${errors.length} of ${results.length} calls of mapAll failed`;
  if (sourceFailure) {
    throw new AggregateError([...errors, sourceFailure.error], `${summary}, and then its source`);
  }
  if (errors.length > 0) throw new AggregateError(errors, summary);
  return results;
}
