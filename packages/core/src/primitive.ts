import { cancelled } from './errors.js';
import { describe, INSPECT, type InspectArguments } from './inspect.js';
import type { PrimitiveOptions } from './options.js';
import { QueueGroup } from './queue-group.js';
import { WaitQueue } from './wait-queue.js';
import type { WaitRule } from './wait-rule.js';

/** The members that every primitive with waiters has. */
export abstract class Primitive {
  readonly #group: QueueGroup;
  readonly #queues = new Set<Pick<WaitQueue, 'cancelWaiters'>>();

  /** @internal */
  constructor(kind: string, options: PrimitiveOptions | undefined) {
    this.#group = new QueueGroup(kind, options, () => this.state());
  }

  /** The `name` option. */
  get name(): string | undefined {
    return this.#group.name;
  }

  /** How many waits are pending. */
  get waiterCount(): number {
    return this.#group.waiterCount;
  }

  /**
   * Rejects every waiter with `reason`, by default an `AbortError`. Holders are left alone.
   * @returns How many waiters it rejected.
   */
  cancelWaiters(reason: unknown = cancelled(this.#group.label)): number {
    let count = 0;
    for (const queue of this.#queues) count += queue.cancelWaiters(reason);
    return count;
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): string {
    return describe(this.#group.kind, this, this.state(), args);
  }

  /** @internal */
  protected get group(): QueueGroup {
    return this.#group;
  }

  /**
   * The primitive's state as plain data.
   * @internal
   */
  protected abstract state(): object;

  /**
   * Adds a queue. `cancelWaiters` empties queues in the order they were added, so add one whose
   * waiters are held back by another's first: otherwise cancelling would let them through.
   * @internal
   */
  protected addQueue<Request, Result>(rule: WaitRule<Request, Result>): WaitQueue<Request, Result> {
    const queue = new WaitQueue(rule, this.#group);
    this.#queues.add(queue);
    return queue;
  }

  /**
   * Forgets a queue that has no waiters and will get none.
   * @internal
   */
  protected removeQueue(queue: Pick<WaitQueue, 'cancelWaiters'>): void {
    this.#queues.delete(queue);
  }
}
