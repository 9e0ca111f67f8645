/**
 * Returns the key under which a keyed lock stores an id, when ids are compared by value.
 *
 * A number has the same key as its text, because a program often gets one id as a number from its
 * database and as a string from a URL. An object is refused, because two equal objects would be
 * different keys of a `Map`, and their holders would not exclude each other.
 */
export function keyByValue(id: unknown): unknown {
  if (typeof id === 'string') return id;
  if (typeof id === 'number' || typeof id === 'bigint') return String(id);
  if (Object(id) !== id) return id;
  const [what, cure] = Array.isArray(id)
    ? ['an array', 'To lock several ids, use withLockAll. For one id of several parts, join them']
    : ['an object', 'Pass a string that identifies it'];
  throw new TypeError(
    `id must not be ${what}, because an equal one would not wait for it. ${cure}. To lock the object itself, give the constructor byIdentity: true`,
  );
}
