import { observer } from '../protocols/observer.js';

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  // An object's own `toString` may be missing, or may throw.
  return Object(value) === value ? Object.prototype.toString.call(value) : String(value);
}

/**
 * Creates the error for a bad argument. The message names the argument, what is allowed and what
 * was given.
 */
export function badArgument(
  name: string,
  value: unknown,
  allowed: string,
  ErrorClass: new (message: string) => Error = TypeError,
): Error {
  return new ErrorClass(`${name} must be ${allowed}; got ${show(value)}`);
}

/** Creates a `RangeError` if `value` is a number, and a `TypeError` if it is anything else. */
export function badNumber(name: string, value: unknown, allowed: string): Error {
  return badArgument(name, value, allowed, typeof value === 'number' ? RangeError : TypeError);
}

/** Throws unless `value` has the given `typeof`. */
export function checkType(
  name: string,
  value: unknown,
  type: 'boolean' | 'function' | 'string',
): void {
  if (typeof value !== type) throw badArgument(name, value, `a ${type}`);
}

/**
 * Throws unless `fn` is a function whose body runs when it is called. Calling a generator function
 * only creates a generator, so its work would seem to have ended before it had begun.
 */
export function checkTask(name: string, fn: unknown): void {
  checkType(name, fn, 'function');
  const tag = (fn as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
  if (tag === 'GeneratorFunction' || tag === 'AsyncGeneratorFunction') {
    throw badArgument(name, fn, 'a function that is not a generator');
  }
}

/** Throws unless `object` has each of `methods`. */
export function checkMethods(name: string, object: object | undefined, methods: string[]): void {
  for (const method of methods) {
    checkType(`${name}.${method}`, (object as Record<string, unknown>)?.[method], 'function');
  }
}

/**
 * Throws unless `value` is a whole number from `min` to `max`. `Infinity` is allowed only if `max`
 * is `Infinity`.
 */
export function checkCount(
  name: string,
  value: number,
  min: number = 0,
  max: number = Number.MAX_SAFE_INTEGER,
): void {
  if (!((Number.isSafeInteger(value) || value === Infinity) && value >= min && value <= max)) {
    throw badNumber(name, value, `an integer from ${min} to ${max}`);
  }
}

/**
 * Throws if a wait for a guard asks for more than `most` permits, which is all that the semaphore
 * `label` could give it. The wait would never end, and would block every wait behind it.
 */
export function checkPermitsExist(count: number, most: number, label: string): void {
  if (count > most) throw badNumber('count', count, `at most the ${most} permits of ${label}`);
}

/**
 * Throws if a wait on a keyed lock has a semaphore's `count` option. Ignoring it would let in more
 * work than the caller meant to.
 */
export function checkNoCount(options: object | undefined): void {
  const { count } = checkOptions<{ count?: unknown }>(options);
  if (count === undefined) return;
  throw badArgument('count', count, 'left out, because a keyed lock gives one permit');
}

/** Throws if an item of `size` bytes is too large. `suffix` marks a size that is a lower bound. */
export function checkItemSize(
  size: number,
  maxItemBytes: number,
  suffix: '' | ' or more' = '',
): void {
  if (size <= maxItemBytes) return;
  const allowed = `at most maxItemBytes, ${maxItemBytes}`;
  throw new RangeError(`the item's size in bytes must be ${allowed}; got ${size}${suffix}`);
}

/** Throws unless `value` can be the interval of a rate limiter. */
export function checkInterval(name: string, value: number): void {
  if (!(Number.isFinite(value) && value > 0)) {
    throw badNumber(name, value, 'a finite number of ms above 0');
  }
}

/**
 * Throws unless `ms` is a valid length for a rate limiter's pause. A pause of more than 31 days is
 * taken for a mistake, such as a Unix time that was read as a duration.
 */
export function checkPause(ms: number): void {
  if (!(Number.isFinite(ms) && ms >= 0)) throw badNumber('ms', ms, 'a finite number, 0 or more');
  const most = 31 * 86_400_000;
  if (ms > most) throw badNumber('ms', ms, `at most 31 days, which is ${most} ms`);
}

/** Throws unless `value` is one of `choices`. */
export function checkChoice<T extends string>(name: string, value: T, choices: readonly T[]): void {
  if (!choices.includes(value)) {
    const ErrorClass = typeof value === 'string' ? RangeError : TypeError;
    throw badArgument(name, value, `one of ${choices.map(show).join(', ')}`, ErrorClass);
  }
}

/**
 * Checks that `options` is an options object, and returns it, or `{}` if it is undefined. This
 * catches a caller who passes `signal` instead of `{ signal }`, which would otherwise be ignored.
 *
 * Read every option from the returned object, not from `options`. When diagnostics are on, they
 * track which of its properties are read, so that they can report options that nothing uses.
 */
export function checkOptions<T extends object>(options: T | undefined): Partial<T> {
  if (options === undefined) return {};
  if (typeof options !== 'object' || !options || 'aborted' in options || Array.isArray(options)) {
    throw badArgument('options', options, 'an options object');
  }
  return observer()?.reading(options) ?? options;
}

/**
 * Returns `result`, which a user's callback returned. Throws if `result` is a promise, because
 * nothing would await it. `name` identifies the callback in the error message.
 */
export function checkSynchronous<T>(name: string, result: T): T {
  if (result instanceof Promise) throw badArgument(name, result, 'synchronous');
  return result;
}
