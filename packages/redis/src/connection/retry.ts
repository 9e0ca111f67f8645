import { now, type Timer } from './timer.js';

/** The longest delay before a failed command is tried again, in ms. */
const MAX_RETRY_DELAY = 250;

/** When and for how long `retry` tries again. */
export interface RetryTerms {
  /** The lease that is at stake, in ms. A short lease shortens the delay between attempts. */
  readonly lease: number;
  /** Times the delay. If its owner clears it, no more attempts are made and `retry` never settles. */
  readonly timer: Timer;
  shouldRetry(error: unknown): boolean;
}

/**
 * Calls `attempt` until it succeeds, or fails with an error that `shouldRetry` turns down. Every
 * command that is sent again after a failure goes through this function.
 */
export async function retry<T>(attempt: () => Promise<T>, terms: RetryTerms): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!terms.shouldRetry(error)) throw error;
    }
    const delay = Math.min(terms.lease / 10, MAX_RETRY_DELAY);
    await new Promise<void>((resolve) => terms.timer.set(now() + delay, resolve));
  }
}
