// A primitive has a queue for each rule that somebody has had to wait by. Until then it is one small
// object, however often it is used.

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

  /** The class's name. Vue does not wrap an object that has one in a proxy, which would break it. */
  get [Symbol.toStringTag](): Kind {
    // The prototype must have none, or Jest leaves its methods out of an automatic mock.
    return #kind in this ? this.#kind : undefined!;
  }

  /** The `name` option. */
  get name(): string | undefined {
    return this.#context?.name;
  }

  /** How many waits are pending. */
  get waiterCount(): number {
    return this.#context?.waiterCount ?? 0;
  }

  /**
   * Rejects every waiter with `reason`, by default an `AbortError`. Holders are left alone.
   * @returns How many waiters it rejected.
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

  /** @internal Like all internal members, it has a name that a user's subclass is unlikely to take. */
  get waitContext(): WaitContext {
    return (this.#context ??= new WaitContext(this.#kind, this));
  }

  /** @internal Fills in the defaults. Throws on a bad option, or a signal that forbids any grant. */
  checkedOptions(options: WaitOptions | undefined): CheckedWaitOptions {
    const checked = checkWaitOptions(options, this.#context);
    throwIfAborted(checked.signal, checked.tryFirst);
    return checked;
  }

  /** @internal Waits until `rule` grants `request`. A cancelled wait rejects, and never reaches `grant`. */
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

  /** @internal Grants `request` if that takes no waiting and overtakes nobody. */
  tryBy<Request, Result>(rule: Rule<this, Request, Result>, request: Request): Result | undefined {
    const isFree = !this.isAwaitedBy(rule) && rule.canGrant(this, request);
    return isFree ? this.grantBy(rule, request) : undefined;
  }

  /** @internal Grants `request` without asking whether it may go. */
  grantBy<Request, Result>(rule: Rule<this, Request, Result>, request: Request): Result {
    const result = rule.grant(this, request);
    observer()?.granted(this.waitContext, claimant(this, rule), request, result);
    return result;
  }

  /** @internal Grants those of `rule` who now may go. Call it after each change in their favour. */
  serveBy<Request, Result>(rule: Rule<this, Request, Result>): void {
    this.#find(rule)?.serve();
  }

  /** @internal Whether anybody waits by `rule`. */
  isAwaitedBy<Request, Result>(rule: Rule<this, Request, Result>): boolean {
    return this.#find(rule)?.head !== undefined;
  }

  /** @internal The queue of `rule`, which is made if need be. */
  queueBy<Request, Result>(rule: Rule<this, Request, Result>): Queue<this, Request, Result> {
    return (
      this.#find(rule) ?? (this.#queues = new Queue(this, this.waitContext, rule, this.#queues))
    );
  }

  /** @internal What `cancelWaiters` empties. A primitive that makes queues of its own adds those. */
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
