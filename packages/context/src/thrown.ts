// Structured clone drops an error's own properties and its custom name, and fails if the error's
// cause cannot be cloned. So we send a thrown value to another thread as a list of its parts, and
// rebuild it there.

import { types } from 'node:util';

/** A thrown value, in a form that can always be cloned. */
export type Packed = { value: unknown } | { items: Packed[] } | PackedError;

interface PackedError {
  className: string;
  properties: [key: string, value: Packed, isEnumerable: boolean][];
}

const BLANKS: Record<string, () => Error> = {
  AggregateError: () => new AggregateError([]),
  DOMException: () => (typeof DOMException === 'function' ? new DOMException() : new Error()),
  EvalError: () => new EvalError(),
  RangeError: () => new RangeError(),
  ReferenceError: () => new ReferenceError(),
  SyntaxError: () => new SyntaxError(),
  TypeError: () => new TypeError(),
  URIError: () => new URIError(),
  Error: () => new Error(),
};

function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/**
 * Returns the name of the built-in class that `error` extends. It compares names, so that it also
 * works for an error from another realm, such as a `vm` context.
 */
function builtInClassOf(error: Error): string {
  for (let link = error; (link = Object.getPrototypeOf(link) as Error);) {
    if (Object.hasOwn(BLANKS, link.constructor?.name)) return link.constructor.name;
  }
  return 'Error';
}

function packValue(value: unknown, seen: Map<Error, PackedError>): Packed {
  if (Array.isArray(value) && value.some(isError)) {
    return { items: value.map((item) => packValue(item, seen)) };
  }
  if (!isError(value)) return { value: structuredClone(value) };
  const known = seen.get(value);
  if (known) return known;
  const packed: PackedError = { className: builtInClassOf(value), properties: [] };
  seen.set(value, packed);
  const keys = ['name', 'message', 'stack', 'code', ...Object.getOwnPropertyNames(value)];
  for (const key of new Set(keys)) {
    if (!(key in value)) continue;
    try {
      const isEnumerable = Object.prototype.propertyIsEnumerable.call(value, key);
      packed.properties.push([key, packValue(Reflect.get(value, key), seen), isEnumerable]);
    } catch {
      // Skip a property that cannot be read or cloned, so that the caller still gets the rest of
      // the error.
    }
  }
  return packed;
}

/** The error for a value that cannot be sent to another thread. `what` describes the value. */
export function uncloneable(what: string, cause: unknown): TypeError {
  const detail = isError(cause) ? `: ${cause.message}` : '';
  return new TypeError(`${what} cannot be cloned to another thread${detail}`, { cause });
}

/**
 * Converts `thrown` to a form that can be cloned. An error's properties that cannot be cloned are
 * left out.
 */
export function pack(thrown: unknown): Packed {
  try {
    return packValue(thrown, new Map());
  } catch (error) {
    return packValue(uncloneable('A thrown value', error), new Map());
  }
}

/** Rebuilds a value from the result of `pack`. */
export function unpack(packed: Packed, seen: Map<PackedError, Error> = new Map()): unknown {
  if ('value' in packed) return packed.value;
  if ('items' in packed) return packed.items.map((item) => unpack(item, seen));
  const known = seen.get(packed);
  if (known) return known;
  const error = BLANKS[packed.className]!();
  seen.set(packed, error);
  for (const [key, part, enumerable] of packed.properties) {
    const value = unpack(part, seen);
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  }
  return error;
}
