// What travels between threads in place of a primitive.

import type { PrimitiveOptions } from '@asyncex/core';
import { badArgument } from '@asyncex/core/internal';

/**
 * Raise it with any change to what a word means, in the core or in a primitive, or to what copies of
 * the core call on each other's objects. Releases that differ in it share nothing.
 */
export const LAYOUT_VERSION = 2;

/** The option by which `from` gives a constructor the memory to use. */
export const HANDLE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.handle');

/** What every shared primitive's constructor accepts. */
export interface SharedOptions extends Omit<PrimitiveOptions, 'order'> {
  /** The most threads that can have it open at once, up to 1,024. Default 64. */
  maxThreads?: number | undefined;
}

/** Stands for a shared primitive. Send it to other threads, and give it to `from` there. */
export interface SharedHandle<Kind extends string = string> {
  /** The primitive's class name. */
  readonly kind: Kind;
  /** @internal */
  readonly version: number;
  /** @internal */
  readonly id: string;
  /** @internal */
  readonly buffer: SharedArrayBuffer;
  /** @internal */
  readonly options: SharedOptions;
}

/** Throws unless `handle` is of this kind and layout. */
export function checkHandle(kind: string, handle: SharedHandle): void {
  if (typeof handle?.kind !== 'string' || !handle.buffer) {
    throw badArgument('handle', handle, `the handle of a ${kind}`);
  }
  if (handle.kind !== kind) throw badArgument('handle.kind', handle.kind, kind);
  if (handle.version !== LAYOUT_VERSION) {
    const allowed = `${LAYOUT_VERSION}, so use one release of asyncex on all threads`;
    throw badArgument('handle.version', handle.version, allowed);
  }
  if (Object.prototype.toString.call(handle.buffer) !== '[object SharedArrayBuffer]') {
    throw badArgument('handle.buffer', handle.buffer, 'shared, as `postMessage` leaves it');
  }
}
