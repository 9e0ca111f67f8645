/** The method that `util.inspect` calls, reached without importing a Node built-in. */
export const INSPECT: unique symbol = /* @__PURE__ */ Symbol.for('nodejs.util.inspect.custom');

/** The arguments of that method. */
export type InspectArguments = [
  depth: number,
  options: object,
  inspect: (value: unknown, options: object) => string,
];

/** Shows a primitive as its kind, then its name, state and waiters. */
export function describe(
  kind: string,
  { name, waiterCount }: { name: string | undefined; waiterCount: number },
  state: object,
  [, options, inspect]: InspectArguments,
): string {
  return `${kind} ${inspect({ ...(name !== undefined && { name }), ...state, waiterCount }, options)}`;
}

/**
 * The `Symbol.toStringTag` of an exported class. With it Vue does not wrap an instance in a proxy,
 * which has no private fields. A prototype gets none, or Jest would not mock its methods.
 */
export function tagOf<Kind extends string>(target: object, kind: Kind): Kind {
  return Object.hasOwn(target, 'constructor') ? undefined! : kind;
}
