// Some objects must exist only once on each thread. They are stored on `globalThis`, so that every
// copy of this package finds the same ones.

import { LAYOUT_VERSION } from './handle.js';

/** Returns a key for `perThread`. All releases with the same `LAYOUT_VERSION` get the same key. */
export function threadKey(name: string): symbol {
  return Symbol.for(`asyncex.${name}.${LAYOUT_VERSION}`);
}

/** Returns this thread's object for `key`. The first call creates it by calling `make`. */
export function perThread<T>(key: symbol, make: () => T): T {
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: make() });
  return (globalThis as Record<symbol, T>)[key]!;
}
