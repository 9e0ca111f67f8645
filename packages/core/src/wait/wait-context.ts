import { KIND } from '../protocols/symbols.js';
import { checkCount, checkMethods, checkOptions, checkType } from '../support/checks.js';
import {
  checkDuration,
  checkWaitOptions,
  type CheckedWaitOptions,
  type PrimitiveOptions,
  type WaitOrder,
} from './options.js';

/** What `util.inspect` and diagnostics can ask for its state. */
export interface Inspectable {
  inspectState(): object;
}

/** What the queues of one primitive share: its identity, its options and its count of waiters. */
export class WaitContext {
  /** The primitive's class name. */
  readonly kind: string;
  readonly name: string | undefined;
  readonly maxWaiters: number;
  readonly timeout: number;
  readonly order: (() => WaitOrder) | undefined;
  /** The options of a wait that gives none; `undefined` if these options make no difference to it. */
  readonly defaults: CheckedWaitOptions | undefined;
  readonly owner: Inspectable;
  waiterCount: number = 0;
  /** How many of the waiters `maxWaiters` counts apart from the rest. */
  countedApart: number = 0;
  /** Made at once, so that a bad `order` fails the constructor. The first queue takes it. */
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

  /** The kind and the name, as errors show them. */
  get label(): string {
    return this.name === undefined ? this.kind : `${this.kind} ${JSON.stringify(this.name)}`;
  }

  state(): object {
    return this.owner.inspectState();
  }

  /** An order for one more queue, if the primitive has an `order`. */
  takeOrder(): WaitOrder | undefined {
    const { order, spareOrder } = this;
    if (!order) return undefined;
    const taken = spareOrder ?? order();
    this.spareOrder = undefined;
    checkMethods('order()', taken, ['add', 'first', 'remove']);
    return taken;
  }
}
