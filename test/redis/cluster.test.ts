import { RedisLock } from '@asyncex/redis';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { close, clusterLibraries, libraries } from './support/clients.js';
import { addSlots, host, startClusterNode } from './support/server.js';

const nodes = [];

beforeAll(async () => {
  for (const [first, last] of [
    [0, 8191],
    [8192, 16383],
  ]) {
    const server = await startClusterNode();
    const admin = await libraries.ioredis(server.port);
    nodes.push({ server, admin });
    await addSlots(admin, first, last);
  }
  await nodes[0].admin.cluster('MEET', host, nodes[1].server.port);
  for (const { admin } of nodes) {
    await vi.waitUntil(async () => (await admin.cluster('INFO')).includes('state:ok'), 30_000);
  }
});

afterAll(async () => {
  for (const { admin, server } of nodes) {
    close(admin);
    await server.stop();
  }
});

it.each([
  ['ioredis', 'redis', {}],
  ['redis', 'ioredis', {}],
  ['ioredis', 'redis', { keyPrefix: 'app:' }],
  ['redis', 'ioredis', { keyPrefix: 'app:' }],
])('hands over from %s to %s on every node, with %j', async (from, to, options) => {
  const [holder, waiter] = await Promise.all(
    [from, to].map((library) => clusterLibraries[library](nodes[0].server.port, options)),
  );
  onTestFinished(() => [holder, waiter].forEach(close));
  const onNodes = (ask) => Promise.all(nodes.map(({ admin }) => ask(admin)));
  const channels = async () => (await onNodes((admin) => admin.pubsub('CHANNELS'))).flat();
  await expect.poll(channels).toHaveLength(0);
  // Only a push can end these waits in time.
  const lockAll = (client) =>
    ['', '{}', '{a}', '}{', '\ud800', 'orders', 'a', 'b', 'c', 'd'].map((name) =>
      new RedisLock(client, name, { lease: 600_000 }).lock(),
    );

  const guards = await Promise.all(lockAll(holder));
  const waits = lockAll(waiter);
  await expect.poll(channels).toHaveLength(1);
  for (const keys of await onNodes((admin) => admin.keys('*:queue:*'))) {
    expect(keys.length).toBeGreaterThan(0);
  }
  for (const [index, guard] of guards.entries()) {
    await guard.release();
    await using next = await waits[index];
    expect(next.fence).toBeGreaterThan(guard.fence);
  }
  expect((await onNodes((admin) => admin.keys('*:state:*'))).flat()).toEqual([]);
  close(waiter);
  await expect.poll(channels, { timeout: 2000 }).toHaveLength(0);
});
