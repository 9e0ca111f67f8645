// `WAIT` counts the replicas that have all that its own connection wrote, and blocks that connection
// meanwhile. So the write and the `WAIT` go together on a copy, never on the user's client.

import type { Copies } from './side-connections.js';
import type { Copy, Driver } from '../drivers/driver.js';
import type { Route } from './route.js';
import { now, Timer } from './timer.js';

/** How long a copy stays open after its last answer was due, in ms. */
const IDLE_TIME = 5000;

interface Channel {
  readonly copy: Copy;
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
  readonly #copies: Copies;
  /** By server and by count, so that a count that cannot be met holds up none that can. */
  readonly #channels = new WeakMap<object, Map<number, Channel>>();

  constructor(driver: Driver, copies: Copies) {
    this.#driver = driver;
    this.#copies = copies;
  }

  /** Gives the script's reply, if `replicas` replicas confirm its writes within `ms`. */
  async run(route: Route, line: string, replicas: number, ms: number): Promise<unknown> {
    const channel = this.#channelOf(route, replicas);
    const timer = new Timer({ keepsAlive: true });
    const deadline = now() + 2 * ms;
    channel.idleTime = Math.max(channel.idleTime, deadline + IDLE_TIME);
    channel.idleTimer.set(channel.idleTime, channel.close);
    try {
      const [reply, count] = await new Promise<unknown[]>((resolve, reject) => {
        timer.set(deadline, () => reject(new Error(`Redis has not answered for ${2 * ms} ms`)));
        channel.connected
          .then(() => channel.copy.runAndWait(route, line, replicas, ms))
          .then(resolve, reject);
      });
      if (Number(count) >= replicas) return reply;
      throw new Error(`Only ${count} of ${replicas} replicas confirmed within ${ms} ms`);
    } catch (error) {
      // Its server may no longer be the master, and each command behind this one would block as long.
      channel.close();
      throw (channel.failure ??= error);
    } finally {
      timer.clear();
    }
  }

  #channelOf(route: Route, replicas: number): Channel {
    const server = this.#driver.server(route);
    const channels = this.#channels.get(server) ?? new Map<number, Channel>();
    const open = channels.get(replicas);
    if (open) return open;
    const close = (): void => {
      if (channels.get(replicas) === channel) channels.delete(replicas);
      idleTimer.clear();
      copy.close();
    };
    const copy = this.#copies.open(route, close);
    const idleTimer = new Timer({ keepsAlive: false });
    const channel = { copy, connected: copy.connect(), idleTimer, idleTime: 0, close };
    this.#channels.set(server, channels.set(replicas, channel));
    return channel;
  }
}
