/**
 * Returns the one object that every copy of asyncex finds under `key`. The first call creates it
 * with `make`, and stores it as a hidden property of `home`. If `home` is frozen, nothing can be
 * shared, and each call creates an object.
 */
export function sharedByCopies<T>(key: symbol, make: () => T, home: object = globalThis): T {
  if (key in home) return (home as Record<symbol, T>)[key]!;
  const value = make();
  Reflect.defineProperty(home, key, { value });
  return value;
}
