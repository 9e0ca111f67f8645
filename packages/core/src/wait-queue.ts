// Waiters form a doubly linked list in arrival order, so adding, waking and cancelling take constant
// time. Code on one thread runs to completion, so the list needs no lock.
//
// Fair: a grant is made inside the call that allows it, before the waiter resumes, and a newcomer
// is granted only when nobody waits. There is no moment at which something is free to be snatched.
//
// One outcome: a waiter is settled only by the code that unlinked it.
//
// A yes from `canGrant` is always followed at once by `grant`. The shared queue relies on that.

import { badArgument, checkCount, checkMethods } from './checks.js';
import { cancelled, timedOut, TooManyWaitersError } from './errors.js';
import { describe, INSPECT, type InspectArguments } from './inspect.js';
import { observer } from './observer.js';
import {
  checkWaitOptions,
  throwIfAborted,
  type CheckedWaitOptions,
  type PrimitiveOptions,
  type Waiter,
  type WaitOptions,
  type WaitOrder,
} from './options.js';
import { QueueGroup } from './queue-group.js';
import type { WaitRule } from './wait-rule.js';
import { Watch } from './watch.js';

// A class, because V8 starts to allocate a literal straight into the old generation after one long
// queue, where dead waiters keep their callers' frames alive through every young collection.
class Node<Request, Result> implements Waiter {
  declare resolve: (result: Result) => void;
  declare reject: (reason: unknown) => void;
  declare readonly request: Request;
  declare readonly priority: number;
  /** The queue that it waits in; `undefined` once it has left. */
  declare queue: object | undefined;
  declare previous: Node<Request, Result> | undefined;
  declare next: Node<Request, Result> | undefined;
  declare watch: Watch | undefined;

  constructor(request: Request, priority: number, queue: object, previous?: Node<Request, Result>) {
    this.request = request;
    this.priority = priority;
    this.queue = queue;
    this.previous = previous;
    this.next = this.watch = this.resolve = this.reject = undefined!;
  }
}

const DEFAULTS = /* @__PURE__ */ checkWaitOptions(undefined);
const RESOLVED = /* @__PURE__ */ Promise.resolve();

/**
 * A fair queue of waiters, with signals, timeouts, priorities and load shedding. Give it a
 * {@link WaitRule}, and call `serve` whenever your state changes in a waiter's favour.
 */
export class WaitQueue<Request = void, Result = void> {
  readonly #rule: WaitRule<Request, Result>;
  readonly #group: QueueGroup;
  readonly #order: WaitOrder | undefined;
  #head: Node<Request, Result> | undefined;
  #tail: Node<Request, Result> | undefined;
  #size = 0;
  #isServing = false;

  /** One executor for all waits, which saves a closure each. */
  readonly #settleThroughTail = (
    resolve: (result: Result) => void,
    reject: (reason: unknown) => void,
  ): void => {
    this.#tail!.resolve = resolve;
    this.#tail!.reject = reject;
  };

  /** Makes an empty queue that grants by `rule`. */
  constructor(rule: WaitRule<Request, Result>, options?: PrimitiveOptions) {
    checkMethods('rule', rule, ['canGrant', 'grant']);
    this.#rule = rule;
    this.#group =
      options instanceof QueueGroup ? options : new QueueGroup('WaitQueue', options, () => ({}));
    const { order } = this.#group;
    if (order) checkMethods('order()', (this.#order = order()), ['add', 'first', 'remove']);
  }

  /** The `name` option. */
  get name(): string | undefined {
    return this.#group.name;
  }

  /** How many waits are pending. */
  get waiterCount(): number {
    return this.#size;
  }

  /**
   * Waits until the rule grants `request`, and resolves with what `grant` returned.
   * A cancelled wait rejects, and `grant` is never called for it.
   */
  wait(request: Request, options?: WaitOptions): Promise<Result> {
    try {
      const checked = options === undefined ? DEFAULTS : checkWaitOptions(options, !!this.#order);
      throwIfAborted(checked);
      if (!this.#admits(request)) return this.#enqueue(request, checked);
      const result = this.#grant(request);
      return result === undefined ? (RESOLVED as Promise<Result>) : Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Grants `request` if that takes no waiting and overtakes nobody. Otherwise returns `undefined`. */
  tryWait(request: Request): Result | undefined {
    return this.#admits(request) ? this.#grant(request) : undefined;
  }

  /**
   * Grants waiters in order, up to the first that the rule refuses.
   * @returns How many it granted.
   */
  serve(): number {
    // Called from a hook, it leaves the work to the loop already running, so the stack stays flat.
    if (this.#size === 0 || this.#isServing) return 0;
    this.#isServing = true;
    let count = 0;
    try {
      for (let node; (node = this.#first()) && this.#rule.canGrant(node.request); count++) {
        this.#settle(node);
      }
    } finally {
      this.#isServing = false;
    }
    return count;
  }

  /**
   * Grants up to `count` waiters in order, without asking `canGrant`: a notification.
   * Then serves those they held back.
   * @returns How many it granted.
   */
  wake(count: number = Infinity): number {
    checkCount('count', count, 0, Infinity);
    let woken = 0;
    for (let node; woken < count && (node = this.#first()); woken++) this.#settle(node);
    this.serve();
    return woken;
  }

  /**
   * Rejects one waiter, as given to `onWait`, and serves those it held back.
   * @returns False if it no longer waits here.
   */
  cancel(waiter: Waiter, reason: unknown): boolean {
    const node = waiter as Node<Request, Result>;
    if (node?.queue !== this) return false;
    this.#evict(node, reason);
    this.serve();
    return true;
  }

  /**
   * Rejects every waiter that is not pinned with `reason`, by default an `AbortError`.
   * @returns How many it rejected.
   */
  cancelWaiters(reason: unknown = cancelled(this.#group.label)): number {
    const leavers: Node<Request, Result>[] = [];
    for (let node = this.#head; node; node = node.next) {
      if (!this.#rule.isPinned?.(node.request)) leavers.push(node);
    }
    // All are out before any hook runs, or one's leaving could get the next one granted.
    for (const node of leavers) this.#unlink(node);
    for (const node of leavers) this.#reject(node, reason);
    for (const node of leavers) this.#rule.onLeave?.(node.request);
    this.serve();
    return leavers.length;
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): string {
    return describe('WaitQueue', this, {}, args);
  }

  #admits(request: Request): boolean {
    return this.#size === 0 && this.#rule.canGrant(request);
  }

  #grant(request: Request, waiter?: Waiter): Result {
    const result = this.#rule.grant(request);
    observer()?.granted(this.#group, this.#rule, request, result, waiter);
    return result;
  }

  #enqueue(request: Request, options: CheckedWaitOptions): Promise<Result> {
    const { signal, timeout, priority = 0 } = options;
    const { label, maxWaiters, waiterCount } = this.#group;
    if (signal?.aborted) throw signal.reason;
    if (timeout === 0) throw timedOut(label, 0);
    if (waiterCount >= maxWaiters && !this.#rule.isPinned?.(request)) {
      throw new TooManyWaitersError(`${label} has reached its maxWaiters of ${maxWaiters}`);
    }
    const node = new Node(request, priority, this, this.#tail);
    // First, so that if the user's order throws, nothing has changed.
    this.#order?.add(node);
    this.#link(node);
    const promise = new Promise(this.#settleThroughTail);
    if (signal || timeout < Infinity) this.#watch(node, options);
    observer()?.queued(this.#group, this.#rule, request, node);
    this.#rule.onWait?.(request, node);
    // The order may have put it ahead of a waiter that asks for more than is free.
    if (this.#order) this.serve();
    return promise;
  }

  #watch(node: Node<Request, Result>, { signal, timeout }: CheckedWaitOptions): void {
    node.watch = new Watch(signal, timeout, (isTimeout) =>
      this.cancel(node, isTimeout ? timedOut(this.#group.label, timeout) : signal!.reason),
    );
  }

  /** The next waiter in order. The usual case is kept small enough for the compiler to inline. */
  #first(): Node<Request, Result> | undefined {
    return this.#order || this.#head?.watch ? this.#firstGrantable() : this.#head;
  }

  /** Rejects the waiters on the way that can never be granted. */
  #firstGrantable(): Node<Request, Result> | undefined {
    while (this.#head) {
      let node = this.#head;
      try {
        if (this.#order) node = this.#firstOf(this.#order);
        // Its signal may have aborted with our listener still to come, or busy with another waiter.
        const signal = node.watch?.signal;
        if (signal?.aborted) throw signal.reason;
        return node;
      } catch (reason) {
        this.#evict(node, reason);
      }
    }
    return undefined;
  }

  /** A broken order fails its waiters; it never gets one granted twice, or leaves one stranded. */
  #firstOf(order: WaitOrder): Node<Request, Result> {
    const node = order.first() as Node<Request, Result> | undefined;
    if (node?.queue !== this) throw badArgument('order.first()', node, 'a pending waiter');
    return node;
  }

  #settle(node: Node<Request, Result>): void {
    this.#unlink(node);
    try {
      node.resolve(this.#grant(node.request, node));
    } catch (error) {
      this.#reject(node, error);
    }
  }

  #evict(node: Node<Request, Result>, reason: unknown): void {
    this.#unlink(node);
    this.#reject(node, reason);
    this.#rule.onLeave?.(node.request);
  }

  #reject(node: Node<Request, Result>, reason: unknown): void {
    observer()?.rejected(node);
    node.reject(reason);
  }

  #link(node: Node<Request, Result>): void {
    if (this.#tail) this.#tail.next = node;
    else this.#head = node;
    this.#tail = node;
    this.#size++;
    this.#group.waiterCount++;
  }

  #unlink(node: Node<Request, Result>): void {
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.#head = next;
    if (next) next.previous = previous;
    else this.#tail = previous;
    node.queue = node.previous = node.next = undefined;
    this.#size--;
    this.#group.waiterCount--;
    node.watch?.stop();
    try {
      this.#order?.remove(node);
    } catch {
      // This waiter must still be settled. If the order kept it, `#firstOf` reports that.
    }
  }
}
