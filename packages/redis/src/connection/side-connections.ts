import type { SideConnection, Driver } from '../drivers/driver.js';
import { clientClosed } from '../errors.js';
import type { Route } from './route.js';

/**
 * The extra connections that we open by copying the user's client. They close when the client
 * closes, and never reconnect.
 */
export class SideConnections {
  readonly #driver: Driver;
  /** For each open connection, a function that closes it and calls its `onDrop`. */
  readonly #drops = new Set<() => void>();
  #stopWatching: (() => void) | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  isClientClosed(): boolean {
    return this.#driver.isClosed();
  }

  /**
   * Opens a connection to the route's server. If it ends for any reason other than `close`,
   * `onDrop` is called once.
   */
  open(route: Route, onDrop: (error?: unknown) => void): SideConnection {
    if (this.isClientClosed()) throw clientClosed();
    const close = (): boolean => {
      if (!this.#drops.delete(drop)) return false;
      if (this.#drops.size === 0) this.#stopWatching!();
      copy.close();
      return true;
    };
    const drop = (error?: unknown): void => {
      if (close()) onDrop(error);
    };
    const copy = this.#driver.copy(route, drop);
    if (this.#drops.size === 0) this.#stopWatching = this.#driver.watchEnd(this.#dropAll);
    this.#drops.add(drop);
    return { ...copy, close };
  }

  readonly #dropAll = (): void => {
    for (const drop of [...this.#drops]) drop();
  };
}
