import type { Claim } from '../protocols/observer.js';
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
  /** Takes what `request` asks for and returns the wait's result. Throwing rejects the wait. */
  grant(owner: Owner, request: Request, hasWaited?: boolean): Result;
  /** Called after `request` has joined the queue. */
  onWait?(owner: Owner, request: Request, waiter: Waiter): void;
  /**
   * Called after a waiter has left without being granted, because it aborted, timed out or was
   * cancelled.
   */
  onLeave?(owner: Owner, request: Request, reason: unknown): void;
  /**
   * Called when a waiter's timeout has passed. If this hook gets the waiter granted, the waiter
   * does not time out.
   */
  onTimeout?(owner: Owner, request: Request): void;
  /**
   * Returns an error if `request` may not wait because of a limit that the primitive enforces
   * itself.
   */
  refusalOf?(owner: Owner, request: Request): Error | undefined;
  /**
   * Called just before `request` is rejected with a new `TimeoutError` or `TooManyWaitersError`.
   */
  onRefuse?(owner: Owner, request: Request, error: Error): void;
  /**
   * Whether `request` must stay in the queue, as a condition wait that is retaking its lock must.
   * The queue asks before it rejects a waiter because of `maxWaiters`, `cancelWaiters` or an `order`
   * that threw. `isOrderBroken` is true in that last case.
   */
  isPinned?(owner: Owner, request: Request, isOrderBroken?: true): boolean;
  /**
   * If set, `maxWaiters` applies to this rule's waiters separately from the primitive's other
   * waiters, so that neither group can use up the other's places.
   */
  readonly isCountedApart?: true;
  /** A grant under this rule takes nothing from the primitive, so diagnostics do not record it. */
  readonly takesNothing?: true;
  /** Tells diagnostics what `request` will hold once it is granted. */
  claim?(owner: Owner, request: Request): Claim | undefined;
}

/** Creates the rule for a primitive's `waitUntilIdle`. */
export function idleRule<Owner>(isIdle: (owner: Owner) => boolean): Rule<Owner> {
  return { canGrant: isIdle, grant: () => {}, isCountedApart: true, takesNothing: true };
}
