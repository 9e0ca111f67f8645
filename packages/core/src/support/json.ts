// `JSON.stringify` silently changes what JSON cannot hold: a `Date` becomes a string, and a `Map`
// becomes `{}`. A queue must deliver what it was given, so we check an item before encoding it.

import { checkItemSize } from './checks.js';

/** Whether `object` is an array or an object literal, of any realm, and not a class's instance. */
function isPlain(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  // Each realm's `Array.prototype` is itself an array, and its `Object.prototype` has no prototype.
  if (Array.isArray(object)) return Array.isArray(prototype);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function describe(value: unknown): string {
  if (value === undefined || typeof value === 'number') return String(value);
  const { name } = Object.getPrototypeOf(value)?.constructor ?? {};
  if (!name || name === 'Object') return 'an object of an unnamed class';
  return `${/^[AEIO]/i.test(name) ? 'an' : 'a'} ${name}`;
}

function stepTo(key: string | number): string {
  return /^[a-z_$][\w$]*$/i.test(`${key}`) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

/**
 * Returns `item` as JSON. Throws a `TypeError` if `JSON.parse` would give back something else,
 * except that a property is left out if it is `undefined` or its key is a symbol, and `-0` becomes
 * 0.
 *
 * Throws a `RangeError` as soon as the JSON is certain to have more than `maxBytes`. The result may
 * still be longer than that, so the caller must measure it.
 */
export function toExactJson(item: unknown, maxBytes: number): string {
  const path: (string | number)[] = [];
  const ancestors: object[] = [];
  let leastBytes = 0;

  function refuse(problem: string): never {
    throw new TypeError(
      `item${path.map(stepTo).join('')} ${problem}, which JSON cannot hold. ` +
        'Convert it to plain data, or give the queue a codec that keeps it',
    );
  }

  function count(bytes: number): void {
    checkItemSize((leastBytes += bytes), maxBytes, ' or more');
  }

  function checkPart(key: string | number, value: unknown): void {
    path.push(key);
    check(value);
    path.pop();
  }

  function check(value: unknown): void {
    if (typeof value === 'string') return count(value.length);
    if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return;
    if (typeof value !== 'object' || !isPlain(value)) refuse(`is ${describe(value)}`);
    if ('toJSON' in value && typeof value.toJSON === 'function') refuse('has a toJSON method');
    if (ancestors.includes(value)) refuse('is a circular reference');
    ancestors.push(value);
    if (Array.isArray(value)) {
      count(value.length);
      for (let index = 0; index < value.length; index++) checkPart(index, value[index]);
      if (Object.values(value).length > value.length) refuse('is an array with named properties');
    } else {
      for (const key of Object.keys(value)) {
        const part = (value as Record<string, unknown>)[key];
        if (part === undefined) continue;
        count(key.length + 1);
        checkPart(key, part);
      }
    }
    ancestors.pop();
  }

  check(item);
  return JSON.stringify(item);
}
