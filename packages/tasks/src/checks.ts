import { badArgument } from '@asyncex/core/internal';

/**
 * Throws unless `value` is a promise or another thenable. This catches the common mistake of
 * passing a function instead of calling it.
 */
export function checkPromise(name: string, value: PromiseLike<unknown>): void {
  if (typeof value?.then !== 'function') throw badArgument(name, value, 'a promise');
}

/** Reads `values` into an array, and throws unless it is an iterable. */
export function toArray<T>(name: string, values: Iterable<T>): T[] {
  if (!values?.[Symbol.iterator]) throw badArgument(name, values, 'an array or other iterable');
  return [...values];
}
