import { timedOut } from './errors.js';
import type { CheckedWaitOptions } from './options.js';
import { Watch } from './watch.js';

const STATE = ['aborted', 'reason'] as const;

/** One signal and one timeout that span several waits. Always `close` it. */
export class WaitScope {
  readonly #controller = new AbortController();
  readonly #watch: Watch | undefined;

  /** Aborts with the caller's reason, with a `TimeoutError` that names `label`, or through `abort`. */
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(label: string, { signal, timeout }: Pick<CheckedWaitOptions, 'signal' | 'timeout'>) {
    const end = (isTimeout: boolean): void =>
      this.abort(isTimeout ? timedOut(label, timeout) : signal!.reason);
    if (signal?.aborted || timeout === 0) end(!signal?.aborted);
    else this.#watch = new Watch(signal, timeout, end);
    if (!signal || !this.#watch) return;
    // An abort listener that comes before ours must find this signal aborted too, or it could get
    // the wait granted.
    for (const key of STATE) {
      Object.defineProperty(this.signal, key, { configurable: true, get: () => signal[key] });
    }
  }

  /** Aborts `signal` now, unless it has aborted already. */
  abort(reason?: unknown): void {
    this.close();
    this.#controller.abort(reason);
  }

  /** Removes the scope's listener and timer. */
  close(): void {
    this.#watch?.stop();
    for (const key of STATE) Reflect.deleteProperty(this.signal, key);
  }
}
