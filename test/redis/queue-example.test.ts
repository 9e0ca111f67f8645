import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { RedisProducerConsumerQueue } from '@asyncex/redis';
import { expect, it, onTestFinished } from 'vitest';
import { root } from '../../scripts/packages.js';
import { sha256sumOf, sortedLines } from '../support/digests.js';
import { host } from './support/server.js';
import { createWorld, directoryInTests } from './support/world.js';

it('the hashing pipeline survives a killed consumer, and agrees with sha256sum', async () => {
  const { server, admin } = await createWorld();
  const copy = directoryInTests();
  cpSync(join(root, 'docs/examples'), copy, { recursive: true });
  function start(...args) {
    const child = spawn(process.execPath, [join(copy, 'redis-pipeline.js'), 'test', ...args], {
      env: { ...process.env, REDIS_URL: `redis://${host}:${server.port}` },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    return { child, output: buffer(child.stdout), exited: once(child, 'exit') };
  }

  // With its results' queue full, the first consumer holds files that it cannot finish.
  const results = new RedisProducerConsumerQueue(admin, 'test:results', { maxCount: 64 });
  for (let i = 0; i < 64; i++) await results.enqueue('filler');
  const fillers = await Promise.all(Array.from({ length: 64 }, () => results.receive()));
  const directory = realpathSync(join(root, 'node_modules/eslint'));
  const [walker, doomed] = [start('walk', directory), start('hash')];
  const files = new RedisProducerConsumerQueue(admin, 'test:files');
  await expect.poll(() => files.status()).toMatchObject({ activeCount: 8 });
  const hashers = [start('hash'), start('hash')];
  await expect.poll(() => files.status()).toMatchObject({ activeCount: 24 });
  doomed.child.kill('SIGKILL');
  await Promise.all(fillers.map((filler) => filler.ack()));

  for (const { exited } of [walker, ...hashers]) expect(await exited).toEqual([0, null]);
  const lines = sortedLines((await walker.output).toString('latin1'));
  expect(lines).toEqual(await sha256sumOf(directory));
  expect(lines.length).toBeGreaterThan(300);
  await start('delete').exited;
  expect(await admin.keys('*')).toEqual([]);
});
