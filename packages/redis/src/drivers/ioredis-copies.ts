// Makes our own connections from the settings of an `ioredis` client.

import type { Address, SentinelSettings, SideConnection } from './driver.js';
import type { Ioredis } from './ioredis-types.js';

/**
 * The options for our extra connections. Such a connection never reconnects, so each of its
 * commands either reaches the server that it first connected to, or fails. It has none of the
 * user's time limits, because they would cut `WAIT` short.
 */
const ONE_SOCKET = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableAutoPipelining: false,
  maintNotifications: 'disabled',
  disconnectTimeout: 0,
  socketTimeout: undefined,
  commandTimeout: undefined,
};

export function databaseOf({ condition, options }: Ioredis): number {
  return Number(condition?.select ?? options.db ?? 0);
}

/** The server that a plain or Sentinel client is connected to. */
export function remoteAddressOf({ stream }: Ioredis): Address | undefined {
  const { _host, remoteAddress, remotePort: port } = stream ?? {};
  return port ? { host: _host ?? remoteAddress!, port } : undefined;
}

/** The options that give a copy the client's database and, if `master` is given, that server. */
function optionsToReach(client: Ioredis, master: Address | undefined): object {
  const { isCluster, options } = client;
  if (isCluster) return {};
  const tls = options.enableTLSForSentinelMode ? options.tls : undefined;
  return { db: databaseOf(client), ...(master && { ...master, sentinels: null, tls }) };
}

/** Creates an extra connection to `node`, which is `client` itself or a node of its Cluster. */
export function copyNode(
  client: Ioredis,
  node: Ioredis,
  master: Address | undefined,
  onDrop: (error?: unknown) => void,
): SideConnection {
  const { keyPrefix } = client.options;
  const overrides = { ...ONE_SOCKET, ...optionsToReach(client, master), keyPrefix };
  return sideConnectionOf(node.duplicate(overrides), onDrop);
}

/** Creates a second client, which is not yet connected. */
export function copyClient(client: Ioredis, master: Address | undefined): Ioredis {
  const overrides = { lazyConnect: true, disconnectTimeout: 0, ...optionsToReach(client, master) };
  const copy = client.isCluster ? client.duplicate([], overrides) : client.duplicate(overrides);
  copy.on('connect', () => copy.stream?.unref());
  return copy;
}

function sideConnectionOf(copy: Ioredis, onDrop: (error?: unknown) => void): SideConnection {
  for (const event of ['error', 'close', 'end']) copy.on(event, onDrop);
  return {
    connect: () => copy.connect().then(() => copy.stream?.unref()),
    subscribe(channel, onMessage): Promise<unknown> {
      copy.on('message', (from: string, message: string) => from === channel && onMessage(message));
      return copy.subscribe(channel);
    },
    run: ({ route: { script, keys }, line }) =>
      copy.evalsha(script.digest, keys.length, ...keys, line),
    call: (...words) => copy.call(...words),
    close: () => copy.disconnect(),
  };
}

export function sentinelSettingsOf(client: Ioredis): SentinelSettings {
  const { options } = client;
  const overrides = {
    ...ONE_SOCKET,
    sentinels: null,
    username: options.sentinelUsername,
    password: options.sentinelPassword,
    tls: options.sentinelTLS,
    db: 0,
    protocol: 2,
    replyMapping: 'legacy',
    enableReadyCheck: false,
  };
  return {
    name: options.name!,
    seeds: options.sentinels!.map(({ host, port }) => ({
      host: host || 'localhost',
      port: port || 26379,
    })),
    addressMap: options.natMap,
    open: (address, onDrop) =>
      sideConnectionOf(client.duplicate({ ...overrides, ...address }), onDrop),
  };
}
