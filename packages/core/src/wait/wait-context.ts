import { KIND } from '../protocols/symbols.js';
import { checkCount, checkMethods, checkOptions, checkType } from '../support/checks.js';
import {
  checkDuration,
  checkWaitOptions,
  type CheckedWaitOptions,
  type PrimitiveOptions,
  type WaitOrder,
} from './options.js';

/** An object that can describe its state to `util.inspect` and to diagnostics. */
export interface Inspectable {
  inspectState(): object;
}

/**
 * The state that all the wait queues of one primitive, such as a lock, share: the primitive's name,
 * its options and its count of waiters.
 */
export class WaitContext {
  /** The primitive's class name. */
  readonly kind: string;
  readonly name: string | undefined;
  readonly maxWaiters: number;
  readonly timeout: number;
  readonly order: (() => WaitOrder) | undefined;
  /**
   * The options to use for a wait that passes none. It is `undefined` if the constructor's options
   * do not affect waits, which lets such waits take a faster path.
   */
  readonly defaults: CheckedWaitOptions | undefined;
  readonly owner: Inspectable;
  waiterCount: number = 0;
  /**
   * How many of the waiters count towards `maxWaiters` separately from the rest, as callers of
   * `waitUntilIdle` do. See `Rule.isCountedApart`.
   */
  countedApart: number = 0;
  /**
   * The `WaitOrder` that the primitive's first queue will use. The constructor creates it in
   * advance, so that a bad `order` option throws from the constructor and not from a later wait.
   */
  spareOrder: WaitOrder | undefined;

  constructor(kind: string, owner: Inspectable, options?: PrimitiveOptions & { [KIND]?: string }) {
    const { name, maxWaiters, timeout, order, [KIND]: ownKind = kind } = checkOptions(options);
    if (name !== undefined) checkType('name', name, 'string');
    if (order !== undefined) checkType('order', order, 'function');
    if (maxWaiters !== undefined) checkCount('maxWaiters', maxWaiters, 0, Infinity);
    if (timeout !== undefined) checkDuration('timeout', timeout);
    this.kind = ownKind;
    this.name = name;
    this.maxWaiters = maxWaiters ?? Infinity;
    this.timeout = timeout ?? Infinity;
    this.order = order;
    this.defaults =
      (maxWaiters ?? timeout ?? order) === undefined ? undefined : checkWaitOptions({ timeout });
    this.owner = owner;
    this.spareOrder = this.takeOrder();
  }

  /** The class name and the `name` option, formatted for error messages. */
  get label(): string {
    return this.name === undefined ? this.kind : `${this.kind} ${JSON.stringify(this.name)}`;
  }

  state(): object {
    return this.owner.inspectState();
  }

  /**
   * Returns a `WaitOrder` for a new queue, or `undefined` if the primitive has no `order` option.
   */
  takeOrder(): WaitOrder | undefined {
    const { order, spareOrder } = this;
    if (!order) return undefined;
    const taken = spareOrder ?? order();
    this.spareOrder = undefined;
    checkMethods('order()', taken, ['add', 'first', 'remove']);
    return taken;
  }
}
