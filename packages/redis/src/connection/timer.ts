import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { MAX_DELAY } from '@asyncex/core/internal';
import { inEmptyContext } from './empty-context.js';

/** Milliseconds on a monotonic clock, which changes to the system time do not affect. */
export function now(): number {
  return performance.now();
}

/** A timer with at most one pending action. Setting a new action replaces the previous one. */
export class Timer {
  readonly #keepsAlive: boolean;
  #timeout: NodeJS.Timeout | undefined;

  constructor({ keepsAlive }: { keepsAlive: boolean }) {
    this.#keepsAlive = keepsAlive;
  }

  /** Calls `action` at about `time` on the `now()` clock, and cancels any earlier action. */
  set(time: number, action: () => void): void {
    this.clear();
    const delay = Math.min(Math.max(1, Math.floor(time - now())), MAX_DELAY);
    this.#timeout = setTimeout(() => {
      this.clear();
      action();
    }, delay);
    if (!this.#keepsAlive) this.#timeout.unref();
  }

  /** Makes the pending action keep the process alive. */
  keepAlive(): void {
    this.#timeout?.ref();
  }

  clear(): void {
    clearTimeout(this.#timeout);
    // Drop the timeout object. Even after firing, it would keep in memory the `AsyncLocalStorage`
    // store of the code that set the timer.
    this.#timeout = undefined;
  }
}

/**
 * A timer that works for all the callers of one client. It does not keep the process alive, and its
 * action runs in none of their async contexts.
 */
export class BackgroundTimer extends Timer {
  constructor() {
    super({ keepsAlive: false });
  }

  override set(time: number, action: () => void): void {
    inEmptyContext(() => super.set(time, action));
  }
}

/**
 * Waits until `event` resolves or the `now()` clock reaches `time`, whichever is first. `event`
 * must not reject.
 */
export function waitUntil(time: number, event?: Promise<unknown>): Promise<void> {
  const timer = new Timer({ keepsAlive: true });
  return new Promise<void>((resolve) => {
    timer.set(time, resolve);
    void event?.then(() => resolve(timer.clear()));
  });
}
