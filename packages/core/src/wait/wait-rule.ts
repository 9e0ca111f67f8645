import type { Waiter } from './options.js';

/**
 * Tells a {@link WaitQueue} when a request can be granted, and how to grant it. The queue calls
 * these methods synchronously. Only `grant` may throw.
 */
export interface WaitRule<Request = void, Result = void> {
  /** Whether `request` could be granted now. It must change nothing. */
  canGrant(request: Request): boolean;
  /**
   * Takes the resource that `request` asks for, and returns the value that the wait resolves with.
   * If this method throws, the wait rejects.
   */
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
   * Return true if neither `maxWaiters` nor `cancelWaiters` may reject `request`. For example, a
   * condition variable's request to take its lock back must not be rejected.
   */
  isPinned?(request: Request): boolean;
}
