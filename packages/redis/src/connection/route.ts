import { createHash } from 'node:crypto';
import type { Script } from './script.js';

/** The prefix of every key and channel. `helpers.lua` repeats it. */
export const NAMESPACE = 'asyncex:v1';

/** The Lua script and the Redis keys that the commands of one lock, queue or rate limiter use. */
export interface Route {
  readonly script: Script;
  readonly keys: [string, ...string[]];
  /** The hash tag in the keys. In a Cluster, routes with the same tag go to the same server. */
  readonly tag: string;
}

/**
 * Escapes unpaired surrogates, because UTF-8 would turn them all into the same character, and
 * different names would collide.
 */
export function escapeName(name: string): string {
  return name.replace(
    /[%\p{Surrogate}]/gu,
    (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/**
 * Returns the script and keys for the primitive called `name`. `endsOf` is given the escaped name,
 * and returns the last part of each key.
 *
 * The hash tag is two hex digits of the name's SHA-1. So braces in a name cannot affect which
 * Cluster slot its keys are in, and there are only 256 tags.
 */
export function routeOf(
  script: Script,
  name: string,
  endsOf: (name: string) => Route['keys'],
): Route {
  const escaped = escapeName(name);
  const tag = createHash('sha1').update(escaped).digest('hex').slice(0, 2);
  const keys = endsOf(escaped).map((end) => `${NAMESPACE}:{${tag}}:${end}`) as Route['keys'];
  return { script, keys, tag };
}

/** Adds the key in which a server that evicts volatile keys has our expiry times for this tag. */
export function withExpiryIndex(route: Route): Route {
  return { ...route, keys: [...route.keys, `${NAMESPACE}:{${route.tag}}:expiries`] };
}
