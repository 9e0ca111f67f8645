// Each remedy of "After a crash" in docs/redis.md, on a file that ends in the middle of a script.
import { readFileSync, truncateSync } from 'node:fs';
import { expect, it } from 'vitest';
import { counts, createQueueWorld, drain } from './support/queues.js';
import { DURABLE } from './support/server.js';

/** A killed server that has recorded "a", and two of the three items of the next command. */
async function crashWhileWriting(...settings) {
  const world = await createQueueWorld('ioredis', ...DURABLE, ...settings);
  const client = await world.connect();
  const queue = world.on(client);
  await queue.enqueue('a');
  await Promise.all(['x', 'y', 'z'].map((item) => queue.enqueue(item)));
  client.disconnect();
  await world.server.kill();
  const file = world.server.appendOnlyFile;
  truncateSync(file, readFileSync(file, 'latin1').lastIndexOf('XADD'));
  return world;
}

async function expectToDrainForGood({ open, server }) {
  const queue = await open();
  await queue.enqueue('b');
  await queue.completeAdding();
  expect(await drain(queue)).toEqual(['a', 'b']);
  await server.kill();
  await server.start();
  expect(await queue.status()).toMatchObject(counts(0));
  expect(await drain(queue)).toEqual([]);
}

it('half a script never comes back once the file is repaired', async () => {
  const world = await crashWhileWriting('--aof-load-truncated', 'no');
  await expect(world.server.start()).rejects.toThrow('Unexpected end of file');
  world.server.repair();
  await world.server.start();
  await expectToDrainForGood(world);
});

it('half a script never comes back once the file is rewritten', async () => {
  const world = await crashWhileWriting();
  await world.server.start();
  await world.admin.bgrewriteaof();
  await expect.poll(() => world.admin.info('persistence')).toContain('aof_rewrite_in_progress:0');
  await expectToDrainForGood(world);
});
