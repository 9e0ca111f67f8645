// The operations that this package needs from a Redis client library, which is either `ioredis` or
// `redis`. We import neither library, not even its types, so users install only the one that they
// use.

import type { Route } from '../connection/route.js';

/**
 * How a client finds its server. A `single` client only ever connects to the address that it was
 * given.
 */
export type Topology = 'single' | 'sentinel' | 'cluster';

/** Callbacks for the events of a client's connections. */
export interface ConnectionEvents {
  onReady(): void;
  /** In a Cluster, `nodeAddress` is the `HOST:PORT` of the node that the error came from. */
  onError(error: unknown, nodeAddress?: string): void;
  onDrop(): void;
}

/** One call of a Lua script. `route` has the script and its keys, and `line` is its argument. */
export interface ScriptCall {
  readonly route: Route;
  readonly line: string;
}

/**
 * What a client would do with a command now:
 * - 'up': send it.
 * - 'queueing': keep it in the offline queue.
 * - 'refusing': fail it, because the offline queue is turned off.
 * - 'closed': never send it, because the client has closed.
 */
export type ClientState = 'up' | 'queueing' | 'refusing' | 'closed';

/** An argument of a command, which may be binary. */
export type Item = string | Buffer;

/** The error with which `Driver.run` rejects if `Driver.recall` took back the unsent command. */
export const RECALLED: unique symbol = /* @__PURE__ */ Symbol('recalled');

/** A connection of our own to one server, made with the client's settings. */
export interface SideConnection {
  connect(): Promise<unknown>;
  /** Resolves once the server has confirmed the subscription. */
  subscribe(channel: string, onMessage: (message: string) => void): Promise<unknown>;
  /**
   * Runs the scripts, followed by one `WAIT`. They must share a connection, because `WAIT` covers
   * only its own connection's writes.
   * @returns A promise for each script's reply, followed by a promise for the number of replicas
   * that `WAIT` reported.
   */
  runAndWait(calls: readonly ScriptCall[], replicas: number, ms: number): Promise<unknown>[];
  close(): void;
}

/** Wraps a user's client, and hides the differences between `ioredis` and `redis`. */
export interface Driver {
  readonly topology: Topology;
  /**
   * Reports the client's events, until the returned function is called. This must not change how
   * the user sees the client's errors.
   */
  watch(events: ConnectionEvents): () => void;
  /** Calls `onEnd` when the client is closed. Call the returned function to stop listening. */
  watchEnd(onEnd: () => void): () => void;
  /**
   * Why the last connection to the route's server failed, if the client still has that information.
   */
  lastError?(route: Route): unknown;
  isClosed(): boolean;
  /**
   * Returns what the client would do now with a command for the route's server. This also connects
   * a client that has `lazyConnect` set. Otherwise that client would wait for a first command,
   * while we wait for it to connect.
   */
  state(route: Route): ClientState;
  /**
   * Makes the client look for a new master, because the route's server is down, silent or no longer
   * the master.
   */
  seek(route: Route): void;
  /**
   * The `HOST:PORT` of the node that has the route's keys. It is undefined unless this is a Cluster
   * client that knows which node that is.
   */
  nodeAddress(route: Route): string | undefined;
  /** An object that identifies the server which has the route's keys. */
  server(route: Route): object;
  /**
   * An object that identifies the current socket to the route's server. If the object changes, the
   * client has reconnected and may have resent a command.
   */
  socket(route: Route): object | undefined;
  /**
   * Runs the route's script, with `EVAL` if `withSource` is true and otherwise with `EVALSHA`. If
   * `items` is given, the reply is in buffers.
   */
  run(route: Route, line: string, withSource: boolean, items?: Item[]): Promise<unknown>;
  /**
   * Takes back the commands that went into the client's offline queue when its connection dropped.
   */
  recall?(): void;
  /**
   * Creates an extra connection to the route's server. `onDrop` is called when that connection
   * fails or ends.
   */
  copy(route: Route, onDrop: (error?: unknown) => void): SideConnection;
}

/** The error for opening an extra connection while a Cluster client cannot find the keys' node. */
export function noServer(): Error {
  return new Error('The Redis client has no connection to the node that has these keys');
}
