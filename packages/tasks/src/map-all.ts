import { checkOptions, checkType, checkWaitOptions } from '@asyncex/core/internal';
import { checkMap, Mapping } from './mapping.js';

/** The options of {@link mapAll}. */
export interface MapAllOptions {
  /** The most calls that may be running. */
  concurrency: number;
  /** Ends the map with `signal.reason`. */
  signal?: AbortSignal | undefined;
  /** The most ms that the whole map may take. Default: no limit. */
  timeout?: number | undefined;
  /** With `false`, every item is tried, and the failures come in one `AggregateError`. Default `true`. */
  stopOnError?: boolean | undefined;
}

/**
 * Calls `fn` for the items of `source`, `concurrency` at a time, and resolves with the results in the
 * source's order. The first failing call, or cancelling, starts no more calls, aborts the running
 * ones, waits for them, closes the source and then rejects. If the source fails, the running calls
 * finish first. If the source is another map or a queue, every stage before this one stops reading as
 * soon as this one stops, and their calls are waited for too.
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
