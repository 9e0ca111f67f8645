// `WAIT` counts the replicas that have all that its own connection wrote, and blocks that connection
// meanwhile. So the write and the `WAIT` go together on a copy, never on the user's client.

import type { SideConnections } from './side-connections.js';
import type { SideConnection, Driver } from '../drivers/driver.js';
import type { Route } from './route.js';
import { now, Timer } from './timer.js';

/** How long a copy stays open after its last answer was due, in ms. */
const IDLE_TIME = 5000;

interface ConfirmingConnection {
  readonly copy: SideConnection;
  readonly connected: Promise<unknown>;
  readonly idleTimer: Timer;
  idleTime: number;
  /** The error that closed it, which is also why the commands behind that one fail. */
  failure?: unknown;
  close(): void;
}

/** Runs the commands whose writes replicas must confirm. */
export class Replication {
  readonly #driver: Driver;
  readonly #sideConnections: SideConnections;
  /** By server and by count, so that a count that cannot be met holds up none that can. */
  readonly #connections = new WeakMap<object, Map<number, ConfirmingConnection>>();

  constructor(driver: Driver, sideConnections: SideConnections) {
    this.#driver = driver;
    this.#sideConnections = sideConnections;
  }

  /** Gives the script's reply, if `replicas` replicas confirm its writes within `ms`. */
  async run(route: Route, line: string, replicas: number, ms: number): Promise<unknown> {
    const confirming = this.#connectionFor(route, replicas);
    const timer = new Timer({ keepsAlive: true });
    const deadline = now() + 2 * ms;
    confirming.idleTime = Math.max(confirming.idleTime, deadline + IDLE_TIME);
    confirming.idleTimer.set(confirming.idleTime, confirming.close);
    try {
      const [reply, count] = await new Promise<unknown[]>((resolve, reject) => {
        timer.set(deadline, () => reject(new Error(`Redis has not answered for ${2 * ms} ms`)));
        confirming.connected
          .then(() => confirming.copy.runAndWait(route, line, replicas, ms))
          .then(resolve, reject);
      });
      if (Number(count) >= replicas) return reply;
      throw new Error(`Only ${count} of ${replicas} replicas confirmed within ${ms} ms`);
    } catch (error) {
      // Its server may no longer be the master, and each command behind this one would block as long.
      confirming.close();
      throw (confirming.failure ??= error);
    } finally {
      timer.clear();
    }
  }

  #connectionFor(route: Route, replicas: number): ConfirmingConnection {
    const server = this.#driver.server(route);
    const connections = this.#connections.get(server) ?? new Map<number, ConfirmingConnection>();
    const open = connections.get(replicas);
    if (open) return open;
    const close = (): void => {
      if (connections.get(replicas) === confirming) connections.delete(replicas);
      idleTimer.clear();
      copy.close();
    };
    const copy = this.#sideConnections.open(route, close);
    const idleTimer = new Timer({ keepsAlive: false });
    const confirming = { copy, connected: copy.connect(), idleTimer, idleTime: 0, close };
    this.#connections.set(server, connections.set(replicas, confirming));
    return confirming;
  }
}
