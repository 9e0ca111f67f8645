// A primitive's object cannot be sent to another thread. Its handle can, because it is plain data
// plus the `SharedArrayBuffer`.

import type { PrimitiveOptions } from '@asyncex/core';
import { badArgument } from '@asyncex/core/internal';

/**
 * Increase this number if you change the meaning of any word in shared memory, or the methods that
 * copies of this package call on each other's objects. Releases with different numbers cannot share
 * a primitive.
 */
export const LAYOUT_VERSION = 2;

/** The key of an internal option, with which `from` tells a constructor to use existing memory. */
export const HANDLE: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.handle');

/** The options that every shared primitive's constructor accepts. */
export interface SharedOptions extends Omit<PrimitiveOptions, 'order'> {
  /** The most threads that can have the primitive open at once, up to 1,024. Default 64. */
  maxThreads?: number | undefined;
}

/**
 * Identifies a shared primitive. Send the handle to another thread, and pass it to the class's
 * `from` method there.
 */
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

/**
 * Throws unless `handle` belongs to a primitive of this kind, with this release's memory layout.
 */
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
