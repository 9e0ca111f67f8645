import { Cluster, Redis } from 'ioredis';
import { createCluster, createSentinel } from 'redis';
import { host } from './server.js';

const ignoreErrors = (client) => client.on('error', () => {});

async function connect(client) {
  await ignoreErrors(client).connect();
  return client;
}

/** The module of each version of a client. They are loaded on demand, since few tests need them all. */
const modules = {
  ioredis: 'ioredis',
  'ioredis 5': 'ioredis-5',
  'ioredis 5.0': 'ioredis-5.0',
  redis: 'redis',
  'redis 6.1': 'redis-6.1',
  'redis 5': 'redis-5',
  'redis 5.8': 'redis-5.8',
  'redis 5.0': 'redis-5.0',
};

/** The versions on which the connection's faults are tested. `redis 5` is 5.12, and `ioredis 5` is 5.11. */
export const VERSIONS = ['ioredis', 'ioredis 5', 'redis', 'redis 6.1', 'redis 5', 'redis 5.8'];

/** A client that is not connected and has no listener. It reconnects quickly, to keep tests short. */
export async function createBareClient(library, port, options) {
  const module = await import(modules[library]);
  if (library.startsWith('redis')) {
    return module.createClient({ socket: { host, port, reconnectStrategy: 20 }, ...options });
  }
  const quickly = library === 'ioredis' && { retryStrategy: () => 20 };
  return new module.default({ host, port, lazyConnect: true, ...quickly, ...options });
}

/** Ways to connect to a port, by library. */
export const libraries = Object.fromEntries(
  Object.keys(modules).map((library) => [
    library,
    async (port, options) => connect(await createBareClient(library, port, options)),
  ]),
);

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
