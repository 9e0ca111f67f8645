import type { SideConnection, Driver } from '../drivers/driver.js';
import { clientClosed } from '../errors.js';
import type { Route } from './route.js';

/** The connections that a link opens beside its client. None outlives the client, or reconnects. */
export class SideConnections {
  readonly #driver: Driver;
  /** For each open copy, what closes it and tells its user. */
  readonly #drops = new Set<() => void>();
  #stopWatching: (() => void) | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  isClientClosed(): boolean {
    return this.#driver.isClosed();
  }

  /** Makes a copy for the route's server. `onDrop` is called once if it ends other than by `close`. */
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
