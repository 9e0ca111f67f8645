import {
  noServer,
  type ClientState,
  type SideConnection,
  type Driver,
  type Emitter,
  type Item,
} from './driver.js';
import type { Route } from '../connection/route.js';
import { slotOf } from '../connection/slot.js';

/** What tells an `ioredis` client from any other object. */
export interface IoredisClient {
  /** The state of its connection. */
  readonly status: string;
  /** Runs a script. */
  eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  /** Runs a script that the server knows. */
  evalsha(digest: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  /** Makes the second connection, which receives pushes. */
  duplicate(): unknown;
}

/** A `Redis`, or a `Cluster`, whose nodes are each a `Redis`. */
interface Ioredis extends IoredisClient, Emitter {
  readonly isCluster: boolean;
  readonly options: {
    host?: string;
    port?: number;
    keyPrefix?: string;
    enableOfflineQueue?: boolean;
  };
  readonly manuallyClosing?: boolean;
  readonly stream?: { readonly writable: boolean; unref(): void };
  readonly slots: (string[] | undefined)[];
  evalBuffer(script: string, keyCount: number, ...rest: Item[]): Promise<unknown>;
  evalshaBuffer(digest: string, keyCount: number, ...rest: Item[]): Promise<unknown>;
  nodes(): Ioredis[];
  refreshSlotsCache(): void;
  duplicate(overrides?: object): Ioredis;
  connect(): Promise<void>;
  subscribe(channel: string): Promise<unknown>;
  wait(replicas: number, ms: number): Promise<unknown>;
  disconnect(): void;
}

/** A copy has one socket in its life, so all its commands reach the same server or fail. */
const ONE_SOCKET = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableAutoPipelining: false,
  maintNotifications: 'disabled',
  disconnectTimeout: 0,
};

/** The status outlives the socket by a moment. */
function isReady({ status, stream }: Ioredis): boolean {
  return status === 'ready' && stream?.writable !== false;
}

function connectIfLazy(client: Ioredis): void {
  if (client.status === 'wait') client.connect().catch(() => {});
}

export class IoredisDriver implements Driver {
  readonly events: Emitter;
  readonly isCluster: boolean;
  readonly dropEvents = ['close', 'node error'];
  onReady?: () => void;
  readonly #client: Ioredis;
  readonly #watchedNodes = new WeakSet<Ioredis>();

  constructor(client: IoredisClient) {
    this.events = this.#client = client as Ioredis;
    this.isCluster = this.#client.isCluster;
  }

  isClosed(): boolean {
    const { status, manuallyClosing } = this.#client;
    // Closed between attempts to reconnect, version 5 makes no more, but never reaches 'end'.
    const isStuck = status === 'reconnecting' || status === 'disconnecting';
    return status === 'end' || (isStuck && !!manuallyClosing);
  }

  state(route: Route): ClientState {
    const client = this.#client;
    const hasQueue = client.options.enableOfflineQueue !== false;
    if (isReady(client)) return this.isCluster && hasQueue ? this.#nodeState(route) : 'up';
    if (this.isClosed()) return 'closed';
    connectIfLazy(client);
    return hasQueue ? 'queueing' : 'refusing';
  }

  seek(): void {
    if (this.isCluster && isReady(this.#client)) this.#client.refreshSlotsCache();
  }

  server(route: Route): object {
    return this.#node(route) ?? this.#client;
  }

  socket(route: Route): object | undefined {
    return this.#node(route)?.stream;
  }

  run(
    { script, keys }: Route,
    line: string,
    withSource: boolean,
    items?: Item[],
  ): Promise<unknown> {
    const method = withSource ? 'eval' : 'evalsha';
    const text = withSource ? script.source : script.digest;
    return items
      ? this.#client[`${method}Buffer`](text, keys.length, ...keys, line, ...items)
      : this.#client[method](text, keys.length, ...keys, line);
  }

  copy(route: Route, onDrop: () => void): SideConnection {
    const node = this.#node(route);
    if (!node) throw noServer();
    const copy = node.duplicate({ ...ONE_SOCKET, keyPrefix: this.#client.options.keyPrefix });
    for (const event of ['error', 'close', 'end']) copy.on(event, onDrop);
    return {
      connect: () => copy.connect().then(() => copy.stream?.unref()),
      subscribe(channel, onMessage): Promise<unknown> {
        copy.on('message', (_channel, message) => onMessage(message));
        return copy.subscribe(channel);
      },
      runAndWait: ({ script, keys }, line, replicas, ms) =>
        Promise.all([
          copy.evalsha(script.digest, keys.length, ...keys, line),
          copy.wait(replicas, ms),
        ]),
      close: () => copy.disconnect(),
    };
  }

  /** A Cluster stays 'ready' while a node is down, and tries each command on the others many times. */
  #nodeState(route: Route): ClientState {
    const node = this.#node(route);
    if (node && isReady(node)) return 'up';
    if (node && !this.#watchedNodes.has(node)) {
      this.#watchedNodes.add(node);
      node.on('ready', () => this.onReady?.());
    }
    if (node) connectIfLazy(node);
    return 'queueing';
  }

  #node({ keys }: Route): Ioredis | undefined {
    const client = this.#client;
    if (!this.isCluster) return client;
    const address = client.slots[slotOf((client.options.keyPrefix ?? '') + keys[0])]?.[0];
    return client.nodes().find(({ options }) => `${options.host}:${options.port}` === address);
  }
}
