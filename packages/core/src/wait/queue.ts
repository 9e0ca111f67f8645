// Waiters form a doubly linked list in arrival order, so adding, waking and cancelling take constant
// time. Code on one thread runs to completion, so the list needs no lock.
//
// Fair: a grant is made inside the call that allows it, before the waiter resumes, and a newcomer
// is granted only when nobody waits. There is no moment at which something is free to be snatched.
//
// One outcome: a waiter is settled only by the code that unlinked it.

import { badArgument } from '../support/checks.js';
import { TooManyWaitersError } from '../errors.js';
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
import { abortReason, timedOut } from './reasons.js';
import type { Rule } from './rule.js';
import { Watch } from './watch.js';

/** One waiter, and its place in a queue. */
class Node<Request> implements Waiter {
  readonly request: Request;
  readonly priority: number;
  /** The queue that it waits in; `undefined` once it has left. */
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
  observer()?.rejected(node);
  node.reject(reason);
}

/** A rule as diagnostics take it. */
export function claimant<Owner, Request>(
  owner: Owner,
  rule: Pick<Rule<Owner, Request>, 'claim' | 'takesNothing'>,
): Claimant<Request> {
  return { claim: (request) => rule.claim?.(owner, request), isBystander: rule.takesNothing };
}

/** Those who wait under one rule of one primitive. */
export class Queue<Owner = unknown, Request = unknown, Result = unknown> {
  readonly owner: Owner;
  readonly context: WaitContext;
  readonly rule: Rule<Owner, Request, Result>;
  readonly order: WaitOrder | undefined;
  /** The next of the owner's queues. */
  readonly sibling: Queue | undefined;
  /** The oldest waiter; `undefined` if nobody waits. */
  head: Node<Request> | undefined;
  /** Whether `serve` is on the stack. */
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

  /** Queues a request that cannot be granted now. Throws, changing nothing, if it may not wait. */
  add(request: Request, options?: CheckedWaitOptions): Promise<Result> {
    const { owner, context, rule } = this;
    // Only a wait that has options, its own or its primitive's, pays for them.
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
    // The order may have put it ahead of a waiter that asks for more than is free.
    if (this.order) this.serve();
    return promise as Promise<Result>;
  }

  /** Grants waiters in order, up to the first that the rule refuses. Returns how many. */
  serve(): number {
    // Called from a hook, it leaves the work to the loop already running, so the stack stays flat.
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

  /** Grants up to `count` waiters without asking the rule, then serves. Returns how many it woke. */
  wake(count: number = Infinity): number {
    let woken = 0;
    for (let node; woken < count && (node = this.#first()); woken++) this.#grant(node);
    this.serve();
    return woken;
  }

  /** Rejects a waiter and serves those it held back. False if it no longer waits here. */
  cancel(waiter: Waiter, reason: unknown): boolean {
    const node = waiter as Node<Request>;
    if (node?.queue !== this) return false;
    this.#evict(node, reason);
    this.serve();
    return true;
  }

  /**
   * Ends a wait whose timeout has passed. Unless the rule's `onTimeout` gets the waiter granted, this
   * rejects it with a `TimeoutError` and serves the waiters that it held back.
   */
  expire(waiter: Waiter, timeout: number): void {
    const node = waiter as Node<Request>;
    this.rule.onTimeout?.(this.owner, node.request);
    if (!node.queue) return;
    const error = timedOut(this.context.label, timeout);
    this.rule.onRefuse?.(this.owner, node.request, error);
    const { resolve, reject } = node;
    node.reject = () => rejectShowingCaller(error, resolve, reject);
    this.#evict(node, error);
    this.serve();
  }

  /** Rejects every waiter of `queues` that is not pinned. Returns how many. */
  static cancelAll(queues: Queue[], reason: unknown): number {
    const leavers: [Queue, Node<unknown>][] = [];
    for (const queue of queues) {
      for (let node = queue.head; node; node = node.next) {
        if (!queue.rule.isPinned?.(queue.owner, node.request)) leavers.push([queue, node]);
      }
    }
    // All are out before any hook runs, or one's leaving could get the next one granted.
    for (const [queue, node] of leavers) queue.#unlink(node);
    for (const [, node] of leavers) reject(node, reason);
    for (const [{ rule, owner }, node] of leavers) rule.onLeave?.(owner, node.request, reason);
    for (const queue of queues) queue.serve();
    return leavers.length;
  }

  /** Applies the options to a waiter that is about to be linked. */
  #admit(node: Node<Request>, { signal, timeout }: CheckedWaitOptions): void {
    const { owner, context, rule } = this;
    throwIfAborted(signal);
    const error = timeout === 0 ? timedOut(context.label, 0) : this.#refusalOf(node.request);
    if (error) {
      rule.onRefuse?.(owner, node.request, error);
      // A stack has ten frames, and these would crowd out the caller's.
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

  /** An error if there is no room for one more waiter. */
  #refusalOf(request: Request): Error | undefined {
    const { owner, context, rule } = this;
    const { waiterCount, countedApart, maxWaiters } = context;
    const count = rule.isCountedApart ? countedApart : waiterCount - countedApart;
    return count >= maxWaiters && !rule.isPinned?.(owner, request)
      ? new TooManyWaitersError(`${context.label} has reached its maxWaiters of ${maxWaiters}`)
      : rule.refusalOf?.(owner, request);
  }

  #watch(node: Node<Request>, signal: AbortSignal | undefined, timeout: number): void {
    node.watch = new Watch(signal, timeout, (isTimeout) =>
      isTimeout ? this.expire(node, timeout) : this.cancel(node, abortReason(signal!)),
    );
  }

  /** The next waiter in order. The usual case is kept small enough for the compiler to inline. */
  #first(): Node<Request> | undefined {
    return this.order || this.head?.watch ? this.#firstGrantable() : this.head;
  }

  /** Rejects the waiters on the way that can never be granted. */
  #firstGrantable(): Node<Request> | undefined {
    for (let node; (node = this.head);) {
      try {
        if (this.order) {
          const first = this.order.first() as Node<Request> | undefined;
          // A broken order fails its waiters; it never gets one granted twice, or strands one.
          if (first?.queue !== this) throw badArgument('order.first()', first, 'a pending waiter');
          node = first;
        }
      } catch (reason) {
        // A pinned waiter outlasts a broken order, and goes in its order of arrival.
        if (!this.rule.isPinned?.(this.owner, node.request, true)) {
          this.#evict(node, reason);
          continue;
        }
      }
      // Its signal may have aborted with our listener still to come, or busy with another waiter.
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
      // This waiter must still be settled. If the order kept it, `#firstGrantable` reports that.
    }
  }
}

/** The waiters of `queue`, oldest first. The queue must not change during the iteration. */
export function* waitersOf<Request>(
  queue: Pick<Queue<unknown, Request>, 'head'>,
): Generator<Node<Request>> {
  for (let node = queue.head; node; node = node.next) yield node;
}

/** Rejects the waiters whose signal has aborted, although its listeners have yet to tell them. */
export function cancelAborted(queue: Queue): void {
  const aborted: Node<unknown>[] = [];
  for (let node = queue.head; node; node = node.next) {
    if (hasAborted(node.watch?.signal)) aborted.push(node);
  }
  for (const node of aborted) queue.cancel(node, abortReason(node.watch!.signal!));
}
