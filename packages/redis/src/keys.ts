import { createHash } from 'node:crypto';
import { NAMESPACE } from './script.js';

/**
 * The state, queue and counter keys of the primitive called `name`.
 *
 * The hash tag comes from a digest, so no name can break it. The names under one tag share a counter,
 * the only key that outlives use, so any number of names leaves at most 256 keys.
 */
export function keysOf(name: string): string[] {
  // UTF-8 would turn every lone surrogate into the same character.
  const escaped = name.replace(
    /[%\p{Surrogate}]/gu,
    (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const start = `${NAMESPACE}:{${createHash('sha1').update(escaped).digest('hex').slice(0, 2)}}`;
  return [`${start}:state:${escaped}`, `${start}:queue:${escaped}`, `${start}:fence`];
}
