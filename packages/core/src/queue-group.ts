import { checkCount, checkOptions, checkType } from './checks.js';
import { observer } from './observer.js';
import type { PrimitiveOptions, WaitOrder } from './options.js';

/** An option by which a composite gives its parts its own kind, for errors and diagnostics. */
export const KIND: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.kind');

/** How errors name a primitive. */
export function labelOf(kind: string, name: string | undefined): string {
  return name === undefined ? kind : `${kind} ${JSON.stringify(name)}`;
}

/** What the wait queues of one primitive share: its identity, its options and its count of waiters. */
export class QueueGroup {
  /** The primitive's class name. */
  readonly kind: string;
  readonly name: string | undefined;
  /** The kind and the name, as errors show them. */
  readonly label: string;
  readonly maxWaiters: number;
  readonly order: (() => WaitOrder) | undefined;
  /** The primitive's state as plain data, for `util.inspect` and diagnostics. */
  readonly state: () => object;
  waiterCount: number = 0;

  constructor(
    kind: string,
    options: (PrimitiveOptions & { [KIND]?: string }) | undefined,
    state: () => object,
  ) {
    const { name, maxWaiters = Infinity, order, [KIND]: ownerKind = kind } = checkOptions(options);
    if (name !== undefined) checkType('name', name, 'string');
    if (order !== undefined) checkType('order', order, 'function');
    checkCount('maxWaiters', maxWaiters, 0, Infinity);
    this.kind = ownerKind;
    this.name = name;
    this.label = labelOf(ownerKind, name);
    this.maxWaiters = maxWaiters;
    this.order = order;
    this.state = state;
    observer()?.created(this);
  }
}
