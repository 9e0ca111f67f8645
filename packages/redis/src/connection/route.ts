import { createHash } from 'node:crypto';
import type { Script } from './script.js';

/** The start of every key and channel. `prelude.lua` has it too. */
export const NAMESPACE = 'asyncex:v1';

/** Where the commands of one primitive go. */
export interface Route {
  readonly script: Script;
  readonly keys: [string, ...string[]];
  /** The keys' hash tag. Routes that have the same one lead to the same server. */
  readonly tag: string;
}

/**
 * The route to the primitive called `name`. `endsOf` gives the end of each key from the escaped name.
 *
 * The hash tag comes from a digest, so no name can break it, and there are only 256 tags.
 */
export function routeOf(
  script: Script,
  name: string,
  endsOf: (name: string) => Route['keys'],
): Route {
  // UTF-8 would turn every lone surrogate into the same character.
  const escaped = name.replace(
    /[%\p{Surrogate}]/gu,
    (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const tag = createHash('sha1').update(escaped).digest('hex').slice(0, 2);
  const keys = endsOf(escaped).map((end) => `${NAMESPACE}:{${tag}}:${end}`) as Route['keys'];
  return { script, keys, tag };
}
