import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { MAX_DELAY } from '@asyncex/core/internal';

/** Milliseconds on a clock that nobody can set. */
export function now(): number {
  return performance.now();
}

/** The one next thing that its owner has to do. */
export class Timer {
  readonly #keepsAlive: boolean;
  #timeout: NodeJS.Timeout | undefined;

  constructor({ keepsAlive }: { keepsAlive: boolean }) {
    this.#keepsAlive = keepsAlive;
  }

  /** Calls `action` when `now()` is about `time`, in place of whatever was set before. */
  set(time: number, action: () => void): void {
    this.clear();
    const delay = Math.min(Math.max(1, Math.floor(time - now())), MAX_DELAY);
    this.#timeout = setTimeout(() => {
      this.clear();
      action();
    }, delay);
    if (!this.#keepsAlive) this.#timeout.unref();
  }

  /** Makes what is set now keep the process alive. */
  keepAlive(): void {
    this.#timeout?.ref();
  }

  clear(): void {
    clearTimeout(this.#timeout);
    // Even a timeout that is over would keep the `AsyncLocalStorage` store of the request that set it.
    this.#timeout = undefined;
  }
}

/** Waits for `event`, which must not reject, but only until `now()` is about `time`. */
export function waitUntil(time: number, event?: Promise<unknown>): Promise<void> {
  const timer = new Timer({ keepsAlive: true });
  return new Promise<void>((resolve) => {
    timer.set(time, resolve);
    void event?.then(() => resolve(timer.clear()));
  });
}
