import { Cluster, Redis } from 'ioredis';
import { createClient, createCluster } from 'redis';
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
};

export const clusterLibraries = {
  ioredis: (port, options) =>
    connect(new Cluster([{ host, port }], { lazyConnect: true, ...options })),
  redis: (port, options) =>
    connect(createCluster({ rootNodes: [{ socket: { host, port } }], ...options })),
};

export function close(client) {
  if ('status' in client) client.disconnect();
  else if (client.isOpen) client.destroy();
}
