// What this package needs of a client library. Neither is imported, not even for its types.

import type { Route } from '../connection/route.js';

/** Which servers a client can find. A `single` client stays with the one that it was given. */
export type Topology = 'single' | 'sentinel' | 'cluster';

/** What happens to a client's connections. */
export interface ConnectionEvents {
  onReady(): void;
  /** In a Cluster, `nodeAddress` says which node the error is of, in the form `HOST:PORT`. */
  onError(error: unknown, nodeAddress?: string): void;
  onDrop(): void;
}

/** One call of a route's script. */
export interface ScriptCall {
  readonly route: Route;
  readonly line: string;
}

/**
 * What a client would do with a command now: send it, keep it in its offline queue, fail it because it
 * has no such queue, or never send it because it has stopped for good.
 */
export type ClientState = 'up' | 'queueing' | 'refusing' | 'closed';

/** An argument that may be any bytes. */
export type Item = string | Buffer;

/** The failure of a command that `recall` took back. */
export const RECALLED: unique symbol = /* @__PURE__ */ Symbol('recalled');

/** A connection of our own to one server, made with the client's settings. */
export interface SideConnection {
  connect(): Promise<unknown>;
  /** Resolves once the server has confirmed the subscription. */
  subscribe(channel: string, onMessage: (message: string) => void): Promise<unknown>;
  /**
   * Runs the scripts and then one `WAIT`, which knows only of writes made on its own socket.
   * @returns A promise for each script's reply, followed by a promise for the count that `WAIT` gave.
   */
  runAndWait(calls: readonly ScriptCall[], replicas: number, ms: number): Promise<unknown>[];
  close(): void;
}

/** A user's client. */
export interface Driver {
  readonly topology: Topology;
  /** Reports the client's events until the result is called. The user sees its errors as before. */
  watch(events: ConnectionEvents): () => void;
  /** Calls `onEnd` if the client says that it has been closed, until the result is called. */
  watchEnd(onEnd: () => void): () => void;
  /** Why the last connection to the route's server failed, if the client still shows that. */
  lastError?(route: Route): unknown;
  isClosed(): boolean;
  /** It also starts a lazy client, which would wait for a command that we are keeping from it. */
  state(route: Route): ClientState;
  /** Has the client look for a successor to the route's server, which is down, silent or demoted. */
  seek(route: Route): void;
  /** `HOST:PORT` of the node that has the route's keys, if this is a Cluster client that knows it. */
  nodeAddress(route: Route): string | undefined;
  /** Stands for the server that has the route's keys. */
  server(route: Route): object;
  /** Stands for the socket to that server. A client that resends a command does so on another. */
  socket(route: Route): object | undefined;
  /** Runs the route's script, by its digest unless `withSource`. With `items`, it answers in buffers. */
  run(route: Route, line: string, withSource: boolean, items?: Item[]): Promise<unknown>;
  /** Takes back the commands that a lost connection has left in the offline queue. */
  recall?(): void;
  /** Makes a copy for the route's server. `onDrop` is called when its connection fails or ends. */
  copy(route: Route, onDrop: (error?: unknown) => void): SideConnection;
}

/** What `copy` throws while a Cluster client is between an old map of the slots and a new one. */
export function noServer(): Error {
  return new Error('The Redis client has no connection to the node that has these keys');
}
