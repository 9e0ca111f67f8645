/**
 * Matches the source text of a function that has at most one parameter, with no default value and
 * no rest parameter.
 */
const ONE_PARAMETER =
  /^(?:async\s+)?[\w$]+\s*=>|^[\w$\s*]*\(\s*(?:[\w$]*|\{[\w$\s,:]*\}|\[[\w$\s,]*\])\s*\)/;
/**
 * Matches source text that could reach a second argument without declaring it, through `arguments`
 * or `eval`. Also matches the placeholder text of a function whose source is hidden.
 */
const MAY_REACH_MORE = /\barguments\b|\beval\b|\[(?:native code|bytecode)\]/;

/**
 * Checks whether a callback can receive a second argument, which is its abort signal. If it cannot,
 * the caller skips creating an `AbortController` for each item. The benchmarks `map-all` and
 * `map-all-signal` show the saving. `fn.length` alone would miss default values, rest parameters
 * and wrappers.
 */
export function mayReadSignal(fn: (...args: never[]) => unknown): boolean {
  if (fn.length > 1) return true;
  const source = Function.prototype.toString.call(fn);
  return !ONE_PARAMETER.test(source) || MAY_REACH_MORE.test(source);
}
