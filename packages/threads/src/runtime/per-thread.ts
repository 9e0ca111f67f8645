// What a thread has only one of is kept on `globalThis`, so that every copy of the package finds it.

import { LAYOUT_VERSION } from './handle.js';

/** A key for `perThread`, which is the same in all releases that have this layout. */
export function threadKey(name: string): symbol {
  return Symbol.for(`asyncex.${name}.${LAYOUT_VERSION}`);
}

/** The thread's one object under `key`, which `make` makes at the first call. */
export function perThread<T>(key: symbol, make: () => T): T {
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: make() });
  return (globalThis as Record<symbol, T>)[key]!;
}
