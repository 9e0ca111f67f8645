// A primitive's object cannot be sent to another thread. Its handle can, because it is plain data
// plus the `SharedArrayBuffer`.

import type { PrimitiveOptions } from '@asyncex/core';
import { badArgument } from '@asyncex/core/internal';
import { BUILD_ID } from './build-id.js';

/** The key of an internal option, with which `from` tells a constructor to use existing memory. */
export const HANDLE: unique symbol = /* @__PURE__ */ Symbol('handle');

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
  readonly buildId: string;
  /** @internal */
  readonly id: string;
  /** @internal */
  readonly buffer: SharedArrayBuffer;
  /** @internal */
  readonly options: SharedOptions;
}

/** Throws unless `handle` belongs to a primitive of this kind, from this build of asyncex. */
export function checkHandle(kind: string, handle: SharedHandle): void {
  if (typeof handle?.kind !== 'string' || !handle.buffer) {
    throw badArgument('handle', handle, `the handle of a ${kind}`);
  }
  if (handle.kind !== kind) throw badArgument('handle.kind', handle.kind, kind);
  if (handle.buildId !== BUILD_ID) {
    throw new TypeError(
      `This ${kind} handle comes from another build of asyncex. Use one release on all threads`,
    );
  }
  if (Object.prototype.toString.call(handle.buffer) !== '[object SharedArrayBuffer]') {
    throw badArgument('handle.buffer', handle.buffer, 'shared, as `postMessage` leaves it');
  }
}
