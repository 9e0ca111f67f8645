/**
 * Matches the source text of a function that has at most one parameter, with no default value and
 * no rest parameter.
 */
const ONE_PARAMETER =
  /^(?:async\s+)?[\w$]+\s*=>|^[\w$\s*]*\(\s*(?:[\w$]*|\{[\w$\s,:]*\}|\[[\w$\s,]*\])\s*\)/;
/**
 * Matches other ways to reach a second argument, and the placeholder text of a function whose
 * source is hidden.
 */
const MAY_REACH_MORE = /\barguments\b|\beval\b|\[(?:native code|bytecode)\]/;

/**
 * Checks whether a callback can receive a second argument. If it cannot, the maps skip creating an
 * `AbortController` for each item: compare the benchmarks `map-all` and `map-all-signal`.
 * `fn.length` alone would miss default values, rest parameters and wrappers.
 */
export function mayReadSignal(fn: (...args: never[]) => unknown): boolean {
  if (fn.length > 1) return true;
  const source = Function.prototype.toString.call(fn);
  return !ONE_PARAMETER.test(source) || MAY_REACH_MORE.test(source);
}
