import type { Driver } from '../drivers/driver.js';
import { isLasting, withAdvice } from './faults.js';
import type { Route } from './route.js';
import { now } from './timer.js';

/**
 * For how many ms we act on a refusal to connect. After that, the client's next attempt may
 * succeed.
 */
const REFUSAL_MEMORY = 1000;
/**
 * Refusals that are less than this many ms apart count as one series. By default, clients retry
 * more often than that.
 */
const SERIES_GAP = 5000;
/**
 * If the client has worked before, refusals are ignored for this many ms, to allow time for a
 * password change.
 */
const GRACE = 1000;

/**
 * A series of errors that keep the client from connecting and will not go away, such as a wrong
 * password.
 */
interface Refusals {
  readonly error: unknown;
  readonly firstAt: number;
  readonly lastAt: number;
}

/** Listens to a client while we have commands to send, and remembers why it cannot connect. */
export class ClientMonitor {
  /** The client's last error since it was last connected. */
  error: unknown;
  /** Whether the server has ever answered one of our commands through this client. */
  hasWorked: boolean = false;
  readonly #driver: Driver;
  readonly #onReady: () => void;
  readonly #onDrop: () => void;
  /**
   * The refusals, by the address of the Cluster node. The key `undefined` holds the refusals from
   * all servers.
   */
  readonly #refusals = new Map<string | undefined, Refusals>();
  #stop: (() => void) | undefined;

  constructor(driver: Driver, onReady: () => void, onDrop: () => void) {
    this.#driver = driver;
    this.#onReady = onReady;
    this.#onDrop = onDrop;
  }

  get isListening(): boolean {
    return this.#stop !== undefined;
  }

  /** The most recent refusal from any server, even if it has only just begun. */
  get lastRefusal(): unknown {
    return this.#refusals.get(undefined)?.error;
  }

  /**
   * Returns the error with which the route's server keeps refusing the client, or `undefined` if it
   * does not.
   */
  refusalOf(route: Route): unknown {
    if (this.#refusals.size === 0) return undefined;
    const refusals = this.#refusals.get(this.#driver.nodeAddress(route));
    if (!refusals || now() - refusals.lastAt > REFUSAL_MEMORY) return undefined;
    return !this.hasWorked || refusals.lastAt - refusals.firstAt >= GRACE
      ? refusals.error
      : undefined;
  }

  start(): void {
    this.#stop = this.#driver.watch({
      onReady: () => {
        this.#forget();
        this.#onReady();
      },
      onError: (error, nodeAddress) => this.#note(error, nodeAddress),
      onDrop: this.#onDrop,
    });
  }

  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
    this.#forget();
  }

  #note(error: unknown, nodeAddress: string | undefined): void {
    const { topology } = this.#driver;
    this.error = error;
    if (!isLasting(error, topology)) return;
    const [advised, lastAt] = [withAdvice(error, topology), now()];
    for (const key of [nodeAddress, undefined]) {
      const earlier = this.#refusals.get(key);
      const firstAt = earlier && lastAt - earlier.lastAt < SERIES_GAP ? earlier.firstAt : lastAt;
      this.#refusals.set(key, { error: advised, firstAt, lastAt });
    }
  }

  #forget(): void {
    this.error = undefined;
    this.#refusals.clear();
  }
}
