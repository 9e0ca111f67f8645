// The base class of the primitives. A primitive describes each kind of wait with a `Rule`, and each
// rule has its own queue. A queue is created only when a caller first has to wait under its rule,
// so a primitive that is never contended stays one small object.

import { WaitContext } from './wait-context.js';
import { describe, INSPECT, type InspectArguments } from '../support/inspect.js';
import { observer } from '../protocols/observer.js';
import {
  checkWaitOptions,
  throwIfAborted,
  type CheckedWaitOptions,
  type PrimitiveOptions,
  type WaitOptions,
} from './options.js';
import { claimant, Queue } from './queue.js';
import { cancelled } from './reasons.js';
import type { Rule } from './rule.js';

const RESOLVED = /* @__PURE__ */ Promise.resolve();

/** The members that every primitive with waiters has. */
export abstract class Primitive<Kind extends string = string> {
  readonly #kind: Kind;
  #context: WaitContext | undefined;
  #queues: Queue | undefined;

  /** @internal */
  constructor(kind: Kind, options: PrimitiveOptions | undefined) {
    this.#kind = kind;
    if (options !== undefined) this.#context = new WaitContext(kind, this, options);
    observer()?.created(this.waitContext);
  }

  /**
   * The class's name. Vue does not wrap an object that has this tag in a proxy. A proxy would break
   * the object's private fields.
   */
  get [Symbol.toStringTag](): Kind {
    // Return `undefined` when read on the prototype. Jest's automatic mocks leave out the methods
    // of a prototype that has a tag.
    return #kind in this ? this.#kind : undefined!;
  }

  /** The `name` that was passed to the constructor. */
  get name(): string | undefined {
    return this.#context?.name;
  }

  /** How many waits are pending. */
  get waiterCount(): number {
    return this.#context?.waiterCount ?? 0;
  }

  /**
   * Rejects every pending wait with `reason`, which is an `AbortError` by default. Tasks that
   * already hold the primitive are not affected.
   * @returns How many waits were rejected.
   */
  cancelWaiters(reason?: unknown): number {
    return Queue.cancelAll(this.allQueues(), reason ?? cancelled(this.waitContext.label));
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): string {
    return describe(this.#kind, this, this.inspectState(), args);
  }

  /** @internal The primitive's state as plain data. */
  abstract inspectState(): object;

  /**
   * @internal The state that this primitive's queues share, created on first use. Like the other
   * internal members, it has a long name that a user's subclass is unlikely to reuse.
   */
  get waitContext(): WaitContext {
    return (this.#context ??= new WaitContext(this.#kind, this));
  }

  /**
   * @internal Fills in the default options. Throws if an option is bad, or if the signal has
   * aborted and `tryFirst` is not set.
   */
  checkedOptions(options: WaitOptions | undefined): CheckedWaitOptions {
    const checked = checkWaitOptions(options, this.#context);
    throwIfAborted(checked.signal, checked.tryFirst);
    return checked;
  }

  /**
   * @internal Waits until `rule` grants `request`. A cancelled wait rejects, and the rule's `grant`
   * is never called for it.
   */
  waitBy<Request, Result>(
    rule: Rule<this, Request, Result>,
    request: Request,
    options?: WaitOptions,
  ): Promise<Result> {
    try {
      const checked = options === undefined ? options : this.checkedOptions(options);
      const queue = this.#find(rule);
      if (queue?.head || !rule.canGrant(this, request)) {
        return (queue ?? this.queueBy(rule)).add(request, checked);
      }
      const result = this.grantBy(rule, request);
      return result === undefined ? (RESOLVED as Promise<Result>) : Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal Grants `request` only if the rule allows it now and no other request is waiting. */
  tryBy<Request, Result>(rule: Rule<this, Request, Result>, request: Request): Result | undefined {
    const isFree = !this.isAwaitedBy(rule) && rule.canGrant(this, request);
    return isFree ? this.grantBy(rule, request) : undefined;
  }

  /** @internal Grants `request` without calling the rule's `canGrant`. */
  grantBy<Request, Result>(rule: Rule<this, Request, Result>, request: Request): Result {
    const result = rule.grant(this, request);
    observer()?.granted(this.waitContext, claimant(this, rule), request, result);
    return result;
  }

  /**
   * @internal Grants the waiters that `rule` now allows. Call it after every change of state that
   * could let a waiter proceed.
   */
  serveBy<Request, Result>(rule: Rule<this, Request, Result>): void {
    this.#find(rule)?.serve();
  }

  /** @internal Whether any request is waiting under `rule`. */
  isAwaitedBy<Request, Result>(rule: Rule<this, Request, Result>): boolean {
    return this.#find(rule)?.head !== undefined;
  }

  /** @internal Returns the queue for `rule`, creating it if necessary. */
  queueBy<Request, Result>(rule: Rule<this, Request, Result>): Queue<this, Request, Result> {
    return (
      this.#find(rule) ?? (this.#queues = new Queue(this, this.waitContext, rule, this.#queues))
    );
  }

  /**
   * @internal The queues that `cancelWaiters` empties. A primitive that creates queues of its own
   * must override this to include them.
   */
  protected allQueues(): Queue[] {
    const queues: Queue[] = [];
    for (let queue = this.#queues; queue; queue = queue.sibling) queues.unshift(queue);
    return queues;
  }

  #find<Request, Result>(
    rule: Rule<this, Request, Result>,
  ): Queue<this, Request, Result> | undefined {
    let queue = this.#queues;
    while (queue && queue.rule !== rule) queue = queue.sibling;
    return queue as Queue<this, Request, Result> | undefined;
  }
}
