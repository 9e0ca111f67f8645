// Some objects must exist only once on each thread. They are stored on `globalThis`, so that every
// copy of this build finds the same ones.

import { BUILD_ID } from './build-id.js';

/** Returns a key for `perThread`. Only copies of the same build get the same key. */
export function threadKey(name: string): symbol {
  return Symbol.for(`asyncex.${name}.${BUILD_ID}`);
}

/** Returns this thread's object for `key`. The first call creates it by calling `make`. */
export function perThread<T>(key: symbol, make: () => T): T {
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: make() });
  return (globalThis as Record<symbol, T>)[key]!;
}
