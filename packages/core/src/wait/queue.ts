// The wait queue that every primitive is built on. Waiters form a doubly linked list in arrival
// order, so adding, waking and cancelling a waiter take constant time. Code on one thread is never
// interrupted, so the list needs no lock.
//
// The queue is fair because of two rules. A waiter is granted inside the call that frees the
// resource, such as `release()`, before any other code can run. And a new request is granted at
// once only if nobody is waiting. So a newcomer never finds the resource free while another task
// waits for it.
//
// Each waiter is settled exactly once, because only the code that removes a waiter from the list
// may resolve or reject it.

import { badArgument } from '../support/checks.js';
import type { WaitContext } from './wait-context.js';
import { observer, type Claimant } from '../protocols/observer.js';
import { rejectShowingCaller, showCaller } from './caller-stack.js';
import {
  hasAborted,
  throwIfAborted,
  type CheckedWaitOptions,
  type Waiter,
  type WaitOrder,
} from './options.js';
import { abortReason, timedOut, tooManyWaiters } from './reasons.js';
import type { Rule } from './rule.js';
import { Watch } from './watch.js';
import { keepAlive } from './workerd.js';

/** One waiter, and its place in a queue. */
class Node<Request> implements Waiter {
  readonly request: Request;
  readonly priority: number;
  /** The queue that this waiter is in, or `undefined` once it has left. */
  queue: object | undefined;
  previous: Node<Request> | undefined;
  next: Node<Request> | undefined;
  watch: Watch | undefined;
  resolve!: (outcome: unknown) => void;
  reject!: (reason: unknown) => void;

  constructor(request: Request, priority: number, queue: object) {
    this.request = request;
    this.priority = priority;
    this.queue = queue;
  }

  get [Symbol.toStringTag](): string {
    return 'Waiter';
  }
}

function reject(node: Node<unknown>, reason: unknown): void {
  observer()?.rejected(node, reason);
  node.reject(reason);
}

/**
 * Wraps a queue's rule in an object that diagnostics can ask what a request will hold, such as a
 * read lock or three permits.
 */
export function claimant<Owner, Request>(
  owner: Owner,
  rule: Pick<Rule<Owner, Request>, 'claim' | 'operation'>,
): Claimant<Request> {
  return { claim: (request) => rule.claim?.(owner, request), operation: rule.operation };
}

/**
 * A queue of requests that are waiting on one primitive, the `owner`. The `rule` decides when a
 * request can be granted, and grants it.
 */
export class Queue<Owner = unknown, Request = unknown, Result = unknown> {
  readonly owner: Owner;
  readonly context: WaitContext;
  readonly rule: Rule<Owner, Request, Result>;
  readonly order: WaitOrder | undefined;
  /** The primitive's next queue. A primitive keeps its queues in a linked list. */
  readonly sibling: Queue | undefined;
  /** The oldest waiter; `undefined` if nobody waits. */
  head: Node<Request> | undefined;
  /** Whether a call to `serve` is in progress. */
  isServing: boolean = false;
  #tail: Node<Request> | undefined;

  constructor(
    owner: Owner,
    context: WaitContext,
    rule: Rule<Owner, Request, Result>,
    sibling?: Queue,
  ) {
    this.owner = owner;
    this.context = context;
    this.rule = rule;
    this.order = context.takeOrder();
    this.sibling = sibling;
  }

  /**
   * Queues a request that cannot be granted now. If the request is not allowed to wait, this throws
   * and changes nothing.
   */
  add(request: Request, options?: CheckedWaitOptions): Promise<Result> {
    const { owner, context, rule } = this;
    // If neither this wait nor the primitive's constructor was given options, there is nothing to
    // check, so `#admit` is skipped.
    options ??= context.defaults;
    const node = new Node(request, options?.priority ?? 0, this);
    if (options) this.#admit(node, options);
    if ((node.previous = this.#tail)) node.previous.next = node;
    else this.head = node;
    this.#tail = node;
    context.waiterCount++;
    if (rule.isCountedApart) context.countedApart++;
    const promise = new Promise((resolve, reject) => {
      node.resolve = resolve;
      node.reject = reject;
    });
    observer()?.queued(context, claimant(owner, rule), request, node);
    rule.onWait?.(owner, request, node);
    // A custom order may have put this request first, ahead of a larger request that cannot be
    // granted. This request may then be able to go at once.
    if (this.order) this.serve();
    return keepAlive(promise as Promise<Result>);
  }

  /**
   * Grants waiters in order, and stops at the first waiter for which `canGrant` returns false.
   * Returns how many waiters it granted.
   */
  serve(): number {
    // A callback such as `rule.grant` can call `serve` from inside the loop below. That loop will
    // reach the remaining waiters anyway, so the nested call returns and the stack does not grow.
    if (!this.head || this.isServing) return 0;
    this.isServing = true;
    let count = 0;
    try {
      for (let node; (node = this.#first()) && this.rule.canGrant(this.owner, node.request);) {
        this.#grant(node);
        count++;
      }
    } finally {
      this.isServing = false;
    }
    return count;
  }

  /**
   * Grants up to `count` waiters without calling `canGrant`, and returns how many it granted. Then
   * grants the waiters behind them for as long as `canGrant` returns true.
   */
  wake(count: number = Infinity): number {
    let woken = 0;
    for (let node; woken < count && (node = this.#first()); woken++) this.#grant(node);
    this.serve();
    return woken;
  }

  /**
   * Rejects a waiter, and grants any waiters behind it that can then proceed. Returns false if the
   * waiter is not in this queue.
   */
  cancel(waiter: Waiter, reason: unknown): boolean {
    const node = waiter as Node<Request>;
    if (node?.queue !== this) return false;
    this.#evict(node, reason);
    this.serve();
    return true;
  }

  /**
   * Ends a wait whose timeout has passed. It first calls `rule.onTimeout`, which may still grant
   * the waiter. If the waiter is still queued after that, this rejects it with `error`, which
   * must be new, and grants any waiters behind it that can then proceed.
   */
  expire(waiter: Waiter, error: Error): void {
    const node = waiter as Node<Request>;
    this.rule.onTimeout?.(this.owner, node.request);
    if (!node.queue) return;
    this.rule.onRefuse?.(this.owner, node.request, error);
    const { resolve, reject } = node;
    node.reject = () => rejectShowingCaller(error, resolve, reject);
    this.#evict(node, error);
    this.serve();
  }

  /**
   * Rejects every waiter in `queues`, except the waiters for which `rule.isPinned` returns true.
   * Returns how many waiters it rejected.
   */
  static cancelAll(queues: Queue[], reason: unknown): number {
    const leavers: [Queue, Node<unknown>][] = [];
    for (const queue of queues) {
      for (let node = queue.head; node; node = node.next) {
        if (!queue.rule.isPinned?.(queue.owner, node.request)) leavers.push([queue, node]);
      }
    }
    // Remove all the waiters before calling any `onLeave`. An `onLeave` callback may grant queued
    // waiters, and so could grant a waiter that we are about to reject.
    for (const [queue, node] of leavers) queue.#unlink(node);
    for (const [, node] of leavers) reject(node, reason);
    for (const [{ rule, owner }, node] of leavers) rule.onLeave?.(owner, node.request, reason);
    for (const queue of queues) queue.serve();
    return leavers.length;
  }

  /**
   * Applies a wait's options just before its waiter joins the list. Throws if the wait is refused,
   * for example because its signal has aborted or the queue is full.
   */
  #admit(node: Node<Request>, { signal, timeout }: CheckedWaitOptions): void {
    const { owner, context, rule } = this;
    throwIfAborted(signal);
    const error = timeout === 0 ? timedOut(context.label, 0) : this.#refusalOf(node.request);
    if (error) {
      if (timeout > 0) observer()?.shed(context, claimant(owner, rule), node.request);
      rule.onRefuse?.(owner, node.request, error);
      // A stack trace keeps only ten frames. Drop this queue's frames, so that the user's call is
      // among the ten.
      showCaller(error, this.add);
      throw error;
    }
    try {
      this.order?.add(node);
    } catch (error) {
      if (!rule.isPinned?.(owner, node.request, true)) throw error;
    }
    if (signal || timeout < Infinity) this.#watch(node, signal, timeout);
  }

  /** Returns an error if there is no room for one more waiter. */
  #refusalOf(request: Request): Error | undefined {
    const { owner, context, rule } = this;
    const { waiterCount, countedApart, maxWaiters } = context;
    const count = rule.isCountedApart ? countedApart : waiterCount - countedApart;
    return count >= maxWaiters && !rule.isPinned?.(owner, request)
      ? tooManyWaiters(context.label, maxWaiters)
      : rule.refusalOf?.(owner, request);
  }

  #watch(node: Node<Request>, signal: AbortSignal | undefined, timeout: number): void {
    node.watch = new Watch(signal, timeout, (isTimeout) =>
      isTimeout
        ? this.expire(node, timedOut(this.context.label, timeout))
        : this.cancel(node, abortReason(signal!)),
    );
  }

  /**
   * Returns the waiter that goes next. This method is kept small so that the engine can inline it.
   */
  #first(): Node<Request> | undefined {
    return this.order || this.head?.watch ? this.#firstGrantable() : this.head;
  }

  /**
   * Returns the waiter that goes next. On the way, rejects any waiter whose signal has aborted or
   * for which the user's `order` fails.
   */
  #firstGrantable(): Node<Request> | undefined {
    for (let node; (node = this.head);) {
      try {
        if (this.order) {
          const first = this.order.first() as Node<Request> | undefined;
          // The user's order may return something that is not waiting here. Treat that as an error,
          // so that a faulty order can neither get a waiter granted twice nor leave one waiting for
          // ever.
          if (first?.queue !== this) throw badArgument('order.first()', first, 'a pending waiter');
          node = first;
        }
      } catch (reason) {
        // The user's order has failed. Reject the oldest waiter with that error, unless `isPinned`
        // says that it must never be rejected. In that case, the oldest waiter goes next.
        if (!this.rule.isPinned?.(this.owner, node.request, true)) {
          this.#evict(node, reason);
          continue;
        }
      }
      // The signal may have aborted although this waiter's abort listener has not run yet. That
      // happens when this method is reached from an earlier listener on the same signal, or from
      // the cancellation of another waiter that uses the signal.
      const signal = node.watch?.signal;
      if (!hasAborted(signal)) return node;
      this.#evict(node, abortReason(signal));
    }
    return undefined;
  }

  #grant(node: Node<Request>): void {
    const { owner, rule } = this;
    this.#unlink(node);
    try {
      const result = rule.grant(owner, node.request, true);
      observer()?.granted(this.context, claimant(owner, rule), node.request, result, node);
      node.resolve(result);
    } catch (error) {
      reject(node, error);
    }
  }

  #evict(node: Node<Request>, reason: unknown): void {
    this.#unlink(node);
    reject(node, reason);
    this.rule.onLeave?.(this.owner, node.request, reason);
  }

  #unlink(node: Node<Request>): void {
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.head = next;
    if (next) next.previous = previous;
    else this.#tail = previous;
    node.queue = node.previous = node.next = undefined;
    this.context.waiterCount--;
    if (this.rule.isCountedApart) this.context.countedApart--;
    node.watch?.stop();
    try {
      this.order?.remove(node);
    } catch {
      // Ignore the error, because this waiter's promise must still be settled. If the user's order
      // still contains the waiter and later returns it, `#firstGrantable` will detect that.
    }
  }
}

/** The waiters of `queue`, oldest first. The queue must not change during the iteration. */
export function* waitersOf<Request>(
  queue: Pick<Queue<unknown, Request>, 'head'>,
): Generator<Node<Request>> {
  for (let node = queue.head; node; node = node.next) yield node;
}

/** Rejects the waiters whose signal has aborted but whose abort listener has not run yet. */
export function cancelAborted(queue: Queue): void {
  const aborted: Node<unknown>[] = [];
  for (let node = queue.head; node; node = node.next) {
    if (hasAborted(node.watch?.signal)) aborted.push(node);
  }
  for (const node of aborted) queue.cancel(node, abortReason(node.watch!.signal!));
}
