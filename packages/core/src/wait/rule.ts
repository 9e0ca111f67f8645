import type { Claim, Operation } from '../protocols/observer.js';
import type { Waiter } from './options.js';

/**
 * A rule tells a queue when a request can be granted, and how to grant it. All instances of a
 * primitive share their rules, so each hook is passed the instance as `owner`. Hooks are called
 * synchronously, and only `grant` may throw.
 */
export interface Rule<Owner, Request = void, Result = void> {
  /**
   * Whether `request` can be granted now. If this returns true, the queue calls `grant` at once.
   */
  canGrant(owner: Owner, request: Request): boolean;
  /**
   * Takes the resource that `request` asks for, and returns the value that the wait resolves with.
   * If this method throws, the wait rejects.
   */
  grant(owner: Owner, request: Request, hasWaited?: boolean): Result;
  /** Called after `request` has joined the queue. */
  onWait?(owner: Owner, request: Request, waiter: Waiter): void;
  /**
   * Called after a waiter has left without being granted, because it aborted, timed out or was
   * cancelled.
   */
  onLeave?(owner: Owner, request: Request, reason: unknown): void;
  /**
   * Called when a waiter's timeout has passed. If this method causes the queue to grant the waiter,
   * the wait succeeds instead of timing out.
   */
  onTimeout?(owner: Owner, request: Request): void;
  /**
   * Returns an error if `request` may not wait because of a limit specific to this primitive, such
   * as a keyed lock's `maxWaitersPerId`.
   */
  refusalOf?(owner: Owner, request: Request): Error | undefined;
  /**
   * Called just before `request` is rejected with a new `TimeoutError` or `TooManyWaitersError`.
   */
  onRefuse?(owner: Owner, request: Request, error: Error): void;
  /**
   * Whether the queue is forbidden to reject `request`. For example, a condition variable's request
   * to take its lock back must not be rejected. The queue calls this before it rejects a waiter
   * because of `maxWaiters`, `cancelWaiters` or an `order` that threw. `isOrderBroken` is true if
   * the cause is the `order`.
   */
  isPinned?(owner: Owner, request: Request, isOrderBroken?: true): boolean;
  /**
   * If set, the waiters in this rule's queue count towards `maxWaiters` separately from the
   * primitive's other waiters. Then neither group can keep the other out by reaching the limit.
   */
  readonly isCountedApart?: true;
  /** Tells diagnostics what the wait is for, unless it is for a guard or is a plain `wait`. */
  readonly operation?: Operation | undefined;
  /** Tells diagnostics what `request` will hold once it is granted. */
  claim?(owner: Owner, request: Request): Claim | undefined;
}

/** Creates the rule for a primitive's `waitUntilIdle`. */
export function idleRule<Owner>(isIdle: (owner: Owner) => boolean): Rule<Owner> {
  return { canGrant: isIdle, grant: () => {}, isCountedApart: true, operation: 'waitUntilIdle' };
}
