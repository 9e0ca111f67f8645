import type { Waiter } from './options.js';

/**
 * A primitive's half of a {@link WaitQueue}: who may go next, and what going takes.
 * The queue calls these synchronously. Only `grant` may throw.
 */
export interface WaitRule<Request = void, Result = void> {
  /** Whether `request` could be granted now. It must change nothing. */
  canGrant(request: Request): boolean;
  /** Takes what `request` asks for and returns the wait's result. Throwing rejects the wait. */
  grant(request: Request): Result;
  /** Called once `request` has joined the queue, with the handle that `cancel` takes. */
  onWait?(request: Request, waiter: Waiter): void;
  /** Called once a waiter has left without its grant: aborted, timed out or cancelled. */
  onLeave?(request: Request): void;
  /** Whether `request` is exempt from `maxWaiters` and `cancelWaiters`, as retaking a lock must be. */
  isPinned?(request: Request): boolean;
}
