// Some objects must exist only once on each thread. They are stored with `sharedByCopies`, so that
// every copy of this build finds the same ones.

import { BUILD_ID } from './build-id.js';

/** Returns a key for `sharedByCopies`. Only copies of the same build get the same key. */
export function threadKey(name: string): symbol {
  return Symbol.for(`asyncex.${name}.${BUILD_ID}`);
}
