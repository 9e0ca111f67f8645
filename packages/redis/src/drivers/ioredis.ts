import {
  noServer,
  type ClientState,
  type SideConnection,
  type Driver,
  type ConnectionEvents,
  type Item,
  type Topology,
} from './driver.js';
import { listen, type Emitter } from './listen.js';
import type { Route } from '../connection/route.js';
import { slotOf } from '../connection/slot.js';

/** The members by which we recognise an `ioredis` client. */
export interface IoredisClient {
  /** The state of the client's connection. */
  readonly status: string;
  /** Runs a script. */
  eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  /** Runs a script that the server has cached. */
  evalsha(digest: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  /** Copies the client. We use a copy to receive published messages. */
  duplicate(): unknown;
}

/** An ioredis `Redis` client, or an ioredis `Cluster` client, which has a `Redis` for each node. */
interface Ioredis extends IoredisClient, Emitter {
  readonly isCluster: boolean;
  readonly options: {
    host?: string;
    port?: number;
    keyPrefix?: string;
    enableOfflineQueue?: boolean;
    sentinels?: unknown;
    role?: string;
  };
  readonly manuallyClosing?: boolean;
  readonly stream?: { readonly writable: boolean; readonly errored?: unknown; unref(): void };
  readonly slots: (string[] | undefined)[];
  evalBuffer(script: string, keyCount: number, ...rest: Item[]): Promise<unknown>;
  evalshaBuffer(digest: string, keyCount: number, ...rest: Item[]): Promise<unknown>;
  listeners(event: string): object[];
  nodes(): Ioredis[];
  refreshSlotsCache(): void;
  duplicate(overrides?: object): Ioredis;
  connect(): Promise<void>;
  subscribe(channel: string): Promise<unknown>;
  wait(replicas: number, ms: number): Promise<unknown>;
  disconnect(): void;
}

/**
 * The options for our extra connections. Such a connection never reconnects, so each of its
 * commands either reaches the server that it first connected to, or fails.
 */
const ONE_SOCKET = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableAutoPipelining: false,
  maintNotifications: 'disabled',
  disconnectTimeout: 0,
};

/**
 * Marks the error listeners that any copy of this package adds, so that we can tell them from the
 * user's.
 */
const OURS = /* @__PURE__ */ Symbol.for('asyncex.redis.errorListener');

/**
 * Creates our `error` listener. If a client has no such listener, ioredis prints its errors. Adding
 * ours would silence that, so our listener prints the error whenever the user has no listener.
 */
function errorListener(client: Ioredis, onError: (error: unknown) => void): (error: Error) => void {
  function listener(error: Error & { command?: { name?: string } }): void {
    // Ignore a failed SELECT, because ioredis still connects after one, and uses database 0.
    if (error.command?.name !== 'select') onError(error);
    const listeners = client.listeners('error');
    if (listeners[0] === listener && listeners.every((each) => OURS in each)) {
      console.error('[ioredis] Unhandled error event:', error.stack);
    }
  }
  return Object.assign(listener, { [OURS]: true });
}

/**
 * Whether the client can send a command now. This checks the socket as well as `status`, because
 * `status` stays 'ready' for a moment after the socket has closed.
 */
function isReady({ status, stream }: Ioredis): boolean {
  return status === 'ready' && stream?.writable !== false;
}

function connectIfLazy(client: Ioredis): void {
  if (client.status === 'wait') client.connect().catch(() => {});
}

export class IoredisDriver implements Driver {
  readonly topology: Topology;
  readonly #client: Ioredis;
  /**
   * Starts listening to one Cluster node, because the Cluster client itself emits no event when a
   * node reconnects. This function is set only while `watch` is active.
   */
  #watchNode: ((node: Ioredis) => void) | undefined;

  constructor(client: IoredisClient) {
    this.#client = client as Ioredis;
    const { isCluster, options } = this.#client;
    const followsMaster = options.sentinels && options.role !== 'slave';
    this.topology = isCluster ? 'cluster' : followsMaster ? 'sentinel' : 'single';
  }

  watch({ onReady, onError, onDrop }: ConnectionEvents): () => void {
    const client = this.#client;
    const stop = listen(client, [
      ['ready', onReady],
      ['error', errorListener(client, onError)],
      ['close', onDrop],
      ['node error', onError],
      ['node error', onDrop],
    ]);
    const stops = new Map([[client, stop]]);
    this.#watchNode = (node) => {
      if (!stops.has(node)) stops.set(node, listen(node, [['ready', onReady]]));
    };
    return () => {
      this.#watchNode = undefined;
      for (const stop of stops.values()) stop();
    };
  }

  watchEnd(onEnd: () => void): () => void {
    return listen(this.#client, [['end', onEnd]]);
  }

  lastError(route: Route): unknown {
    return this.#node(route)?.stream?.errored;
  }

  isClosed(): boolean {
    const { status, manuallyClosing } = this.#client;
    // If ioredis 5 is closed between two attempts to reconnect, it stops trying but never reaches
    // the status 'end'.
    const isStuck = status === 'reconnecting' || status === 'disconnecting';
    return status === 'end' || (isStuck && !!manuallyClosing);
  }

  state(route: Route): ClientState {
    const client = this.#client;
    const hasQueue = client.options.enableOfflineQueue !== false;
    if (isReady(client)) return client.isCluster && hasQueue ? this.#nodeState(route) : 'up';
    if (this.isClosed()) return 'closed';
    connectIfLazy(client);
    return hasQueue && client.status !== 'monitoring' ? 'queueing' : 'refusing';
  }

  seek(): void {
    if (this.#client.isCluster && isReady(this.#client)) this.#client.refreshSlotsCache();
  }

  nodeAddress(route: Route): string | undefined {
    return this.#client.isCluster && isReady(this.#client) ? this.#addressOf(route) : undefined;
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

  copy(route: Route, onDrop: (error?: unknown) => void): SideConnection {
    const node = this.#node(route);
    if (!node) throw noServer();
    const copy = node.duplicate({ ...ONE_SOCKET, keyPrefix: this.#client.options.keyPrefix });
    for (const event of ['error', 'close', 'end']) copy.on(event, onDrop);
    return {
      connect: () => copy.connect().then(() => copy.stream?.unref()),
      subscribe(channel, onMessage): Promise<unknown> {
        copy.on('message', (_channel: string, message: string) => onMessage(message));
        return copy.subscribe(channel);
      },
      runAndWait: (calls, replicas, ms) => [
        ...calls.map(({ route: { script, keys }, line }) =>
          copy.evalsha(script.digest, keys.length, ...keys, line),
        ),
        copy.wait(replicas, ms),
      ],
      close: () => copy.disconnect(),
    };
  }

  /**
   * The state of the connection to the Cluster node that has the route's keys. The Cluster client's
   * own status is not enough: it stays 'ready' while that node is down, and the client would retry
   * each command many times on the other nodes.
   */
  #nodeState(route: Route): ClientState {
    const node = this.#node(route);
    if (node && isReady(node)) return 'up';
    if (node) this.#watchNode?.(node);
    if (node) connectIfLazy(node);
    return 'queueing';
  }

  #addressOf({ keys }: Route): string | undefined {
    const { slots, options } = this.#client;
    return slots[slotOf((options.keyPrefix ?? '') + keys[0])]?.[0];
  }

  #node(route: Route): Ioredis | undefined {
    const client = this.#client;
    if (!client.isCluster) return client;
    const address = this.#addressOf(route);
    return client.nodes().find(({ options }) => `${options.host}:${options.port}` === address);
  }
}
