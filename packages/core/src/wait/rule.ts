import type { Claim } from '../protocols/observer.js';
import type { Waiter } from './options.js';

/**
 * Who may go next, and what going takes. All instances of a primitive share its rules, so each hook
 * is told which instance is meant. Hooks are called synchronously, and only `grant` may throw.
 */
export interface Rule<Owner, Request = void, Result = void> {
  /** Whether `request` could be granted now. A yes is always followed at once by `grant`. */
  canGrant(owner: Owner, request: Request): boolean;
  /** Takes what `request` asks for and returns the wait's result. Throwing rejects the wait. */
  grant(owner: Owner, request: Request, hasWaited?: boolean): Result;
  /** `request` has joined the queue. */
  onWait?(owner: Owner, request: Request, waiter: Waiter): void;
  /** A waiter has left without its grant: aborted, timed out or cancelled. */
  onLeave?(owner: Owner, request: Request, reason: unknown): void;
  /** A waiter's timeout has passed. If this hook gets the waiter granted, it does not time out. */
  onTimeout?(owner: Owner, request: Request): void;
  /** An error if `request` may not join the queue because of a limit that the primitive keeps itself. */
  refusalOf?(owner: Owner, request: Request): Error | undefined;
  /** `request` is about to be rejected with a new `TimeoutError` or `TooManyWaitersError`. */
  onRefuse?(owner: Owner, request: Request, error: Error): void;
  /**
   * Whether `request` must stay in the queue, as a condition wait that is retaking its lock must.
   * The queue asks before it rejects a waiter because of `maxWaiters`, `cancelWaiters` or an `order`
   * that threw. `isOrderBroken` is true in that last case.
   */
  isPinned?(owner: Owner, request: Request, isOrderBroken?: true): boolean;
  /** `maxWaiters` limits this rule's waiters apart from the rest, so neither shuts the other out. */
  readonly isCountedApart?: true;
  /** A grant under this rule takes nothing from the primitive, so diagnostics do not record it. */
  readonly takesNothing?: true;
  /** What `request` holds once it is granted, for diagnostics. */
  claim?(owner: Owner, request: Request): Claim | undefined;
}

/** The rule of a `waitUntilIdle`. */
export function idleRule<Owner>(isIdle: (owner: Owner) => boolean): Rule<Owner> {
  return { canGrant: isIdle, grant: () => {}, isCountedApart: true, takesNothing: true };
}
