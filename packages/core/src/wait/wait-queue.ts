import { checkCount, checkMethods } from '../support/checks.js';
import type { PrimitiveOptions, Waiter, WaitOptions } from './options.js';
import { Primitive } from './primitive.js';
import type { Rule } from './rule.js';
import type { WaitRule } from './wait-rule.js';

/**
 * A fair queue of waiters, from which you can build a primitive of your own. It handles signals,
 * timeouts, priorities and `maxWaiters`. Give it a {@link WaitRule}, and call `serve` after every
 * change of your state that could let a waiter proceed.
 * @example
 * ```ts
 * let credit = 0;
 * const buyers = new WaitQueue<number>({
 *   canGrant: (price) => price <= credit,
 *   grant: (price) => void (credit -= price),
 * });
 * const buying = buyers.wait(5);
 * credit += 10;
 * buyers.serve();
 * await buying;
 * ```
 */
export class WaitQueue<Request = void, Result = void> extends Primitive<'WaitQueue'> {
  readonly #hooks: WaitRule<Request, Result>;

  static readonly #rule: Rule<WaitQueue<unknown, unknown>, unknown, unknown> = {
    canGrant: (queue, request) => queue.#hooks.canGrant(request),
    grant: (queue, request) => queue.#hooks.grant(request),
    onWait: (queue, request, waiter) => queue.#hooks.onWait?.(request, waiter),
    onLeave: (queue, request) => queue.#hooks.onLeave?.(request),
    isPinned: (queue, request, isOrderBroken) =>
      !isOrderBroken && !!queue.#hooks.isPinned?.(request),
  };

  /** Creates an empty queue that uses `rule` to grant requests. */
  constructor(rule: WaitRule<Request, Result>, options?: PrimitiveOptions) {
    checkMethods('rule', rule, ['canGrant', 'grant']);
    super('WaitQueue', options);
    this.#hooks = rule;
  }

  /**
   * Waits until `request` is first in line and `canGrant` allows it, then resolves with what
   * `grant` returns. Both functions come from the rule that you gave the constructor. A cancelled
   * wait rejects, and `grant` is never called for it.
   */
  wait(request: Request, options?: WaitOptions): Promise<Result> {
    return this.waitBy(WaitQueue.#rule, request, options) as Promise<Result>;
  }

  /**
   * If nobody is waiting and `canGrant` allows `request` now, calls `grant` and returns its result.
   * Otherwise returns `undefined`.
   */
  tryWait(request: Request): Result | undefined {
    return this.tryBy(WaitQueue.#rule, request) as Result | undefined;
  }

  /**
   * Grants waiters in order, and stops at the first waiter for which `canGrant` returns false.
   * @returns How many waiters were granted.
   */
  serve(): number {
    return this.queueBy(WaitQueue.#rule).serve();
  }

  /**
   * Grants up to `count` waiters in order without calling `canGrant`, as a condition variable's
   * `notify` does. Then grants the waiters behind them for as long as `canGrant` returns true.
   * @returns How many waiters were woken.
   */
  wake(count: number = Infinity): number {
    checkCount('count', count, 0, Infinity);
    return this.queueBy(WaitQueue.#rule).wake(count);
  }

  /**
   * Rejects one waiter with `reason`, and grants any waiters behind it that can then proceed.
   * `waiter` is the object that the queue passed to your `WaitRule.onWait` method.
   * @returns False if the waiter had already left this queue.
   */
  cancel(waiter: Waiter, reason: unknown): boolean {
    return this.queueBy(WaitQueue.#rule).cancel(waiter, reason);
  }

  /** @internal */
  inspectState(): object {
    return {};
  }
}
