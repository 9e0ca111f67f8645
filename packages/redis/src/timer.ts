import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';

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
    this.#timeout = setTimeout(action, Math.max(1, Math.floor(time - now())));
    if (!this.#keepsAlive) this.#timeout.unref();
  }

  clear(): void {
    clearTimeout(this.#timeout);
  }
}
