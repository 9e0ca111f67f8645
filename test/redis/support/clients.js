import { Cluster, Redis } from 'ioredis';
import { createClient, createCluster, createSentinel } from 'redis';
import { host } from './server.js';

const ignoreErrors = (client) => client.on('error', () => {});

async function connect(client) {
  await ignoreErrors(client).connect();
  return client;
}

/** Ways to connect to a port, by library. They reconnect quickly, to keep the tests short. */
export const libraries = {
  ioredis: (port, options) =>
    connect(new Redis({ host, port, lazyConnect: true, retryStrategy: () => 20, ...options })),
  redis: (port, options) =>
    connect(createClient({ socket: { host, port, reconnectStrategy: 20 }, ...options })),
  // Loaded on demand, since few tests need the older versions.
  'ioredis 5': async (port, options) => {
    const { Redis } = await import('ioredis-5');
    return connect(new Redis({ host, port, lazyConnect: true, ...options }));
  },
  'redis 5': async (port, options) => {
    const { createClient } = await import('redis-5');
    return connect(createClient({ socket: { host, port, reconnectStrategy: 20 }, ...options }));
  },
  'ioredis 5.0': async (port, options) => {
    const { default: Redis } = await import('ioredis-5.0');
    return connect(new Redis({ host, port, lazyConnect: true, ...options }));
  },
  'redis 5.0': async (port, options) => {
    const { createClient } = await import('redis-5.0');
    return connect(createClient({ socket: { host, port, reconnectStrategy: 20 }, ...options }));
  },
};

/** With the settings that docs/redis.md gives for a Cluster. */
export const clusterLibraries = {
  ioredis: (port, options) =>
    connect(
      new Cluster([{ host, port }], {
        lazyConnect: true,
        // Not one of them: on a busy machine the default of a second can fail the first connection.
        slotsRefreshTimeout: 3000,
        slotsRefreshInterval: 1000,
        redisOptions: { socketTimeout: 2000 },
        ...options,
      }),
    ),
  redis: (port, options) =>
    connect(
      createCluster({
        rootNodes: [{ socket: { host, port } }],
        topologyRefreshOnReconnectionAttemptStrategy: 500,
        defaults: { pingInterval: 1000, socket: { socketTimeout: 2000, reconnectStrategy: 200 } },
        ...options,
      }),
    ),
  'ioredis 5': async (port, options) => {
    const { Cluster } = await import('ioredis-5');
    return connect(new Cluster([{ host, port }], { lazyConnect: true, ...options }));
  },
  'redis 5': async (port, options) => {
    const { createCluster } = await import('redis-5');
    return connect(createCluster({ rootNodes: [{ socket: { host, port } }], ...options }));
  },
};

/** With the settings that docs/redis.md gives for Sentinel. */
export const sentinelLibraries = {
  ioredis: (port, options) =>
    connect(
      new Redis({
        lazyConnect: true,
        name: 'main',
        sentinels: [{ host, port }],
        failoverDetector: true,
        socketTimeout: 2000,
        ...options,
      }),
    ),
  redis: (port, options) =>
    connect(
      createSentinel({
        name: 'main',
        sentinelRootNodes: [{ host, port }],
        scanInterval: 1000,
        ...options,
      }),
    ),
};

export function close(client) {
  if ('status' in client) client.disconnect();
  else if (client.isOpen) return client.destroy();
}
