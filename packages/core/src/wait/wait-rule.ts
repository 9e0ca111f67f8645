import type { Waiter } from './options.js';

/**
 * Tells a {@link WaitQueue} when a request can be granted, and how to grant it. The queue calls
 * these methods synchronously. Only `grant` may throw.
 */
export interface WaitRule<Request = void, Result = void> {
  /** Whether `request` could be granted now. It must change nothing. */
  canGrant(request: Request): boolean;
  /** Takes what `request` asks for and returns the wait's result. Throwing rejects the wait. */
  grant(request: Request): Result;
  /**
   * Called after `request` has joined the queue. Keep `waiter` if you want to pass it to `cancel`
   * later.
   */
  onWait?(request: Request, waiter: Waiter): void;
  /**
   * Called after a waiter has left without being granted, because it aborted, timed out or was
   * cancelled.
   */
  onLeave?(request: Request): void;
  /**
   * Return true to protect `request` from `maxWaiters` and `cancelWaiters`. A condition variable
   * needs this when it takes its lock back.
   */
  isPinned?(request: Request): boolean;
}
