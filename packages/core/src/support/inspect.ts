/**
 * The key of the method that `util.inspect` calls. Using the registered symbol avoids importing
 * `node:util`, which browsers lack.
 */
export const INSPECT: unique symbol = /* @__PURE__ */ Symbol.for('nodejs.util.inspect.custom');

/** The arguments that `util.inspect` passes to an object's {@link INSPECT} method. */
export type InspectArguments = [
  depth: number,
  options: object,
  inspect: (value: unknown, options: object) => string,
];

/**
 * Formats a primitive for `util.inspect`: its class name, followed by its `name` option, its state
 * and its number of waiters.
 */
export function describe(
  kind: string,
  { name, waiterCount }: { name: string | undefined; waiterCount: number },
  state: object,
  [, options, inspect]: InspectArguments,
): string {
  return `${kind} ${inspect({ ...(name !== undefined && { name }), ...state, waiterCount }, options)}`;
}

/**
 * Returns the `Symbol.toStringTag` for an exported class. Vue does not wrap a tagged object in a
 * proxy, which matters because private fields cannot be read through a proxy. When `target` is the
 * class's prototype, this returns `undefined`, because Jest's automatic mocks skip the methods of a
 * tagged prototype.
 */
export function tagOf<Kind extends string>(target: object, kind: Kind): Kind {
  return Object.hasOwn(target, 'constructor') ? undefined! : kind;
}
