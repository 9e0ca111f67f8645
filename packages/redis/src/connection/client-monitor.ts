import type { Driver } from '../drivers/driver.js';
import { isLasting, withAdvice } from './faults.js';
import { now } from './timer.js';

/** For how many ms a refusal counts. The fault may be mended by the client's next try to connect. */
const REFUSAL_MEMORY = 1000;

/** Listens to a client while we have commands for it, and remembers why it cannot connect. */
export class ClientMonitor {
  /** The last error since the client was ready. */
  error: unknown;
  readonly #driver: Driver;
  readonly #onReady: () => void;
  readonly #onDrop: () => void;
  #refusal: { error: unknown; time: number } | undefined;
  #stop: (() => void) | undefined;

  constructor(driver: Driver, onReady: () => void, onDrop: () => void) {
    this.#driver = driver;
    this.#onReady = onReady;
    this.#onDrop = onDrop;
  }

  get isListening(): boolean {
    return this.#stop !== undefined;
  }

  /** A lasting fault, such as a wrong password, that has just kept the client from connecting. */
  get refusal(): unknown {
    const refusal = this.#refusal;
    return refusal && now() - refusal.time < REFUSAL_MEMORY ? refusal.error : undefined;
  }

  start(): void {
    const { topology } = this.#driver;
    this.#stop = this.#driver.watch({
      onReady: () => {
        this.#forget();
        this.#onReady();
      },
      onError: (error) => {
        this.error = error;
        if (!isLasting(error, topology)) return;
        this.#refusal = { error: withAdvice(error, topology), time: now() };
      },
      onDrop: this.#onDrop,
    });
  }

  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
    this.#forget();
  }

  #forget(): void {
    this.error = this.#refusal = undefined;
  }
}
