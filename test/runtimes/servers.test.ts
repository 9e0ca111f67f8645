import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { succeed } from '../support/process.js';
import { expectPassed } from './expect-passed.js';
import { servers } from './servers.js';

const here = import.meta.dirname;

describe.each(servers)('$name', async ({ executable, hasUsing, flags = [] }) => {
  let results;

  beforeAll(async () => {
    const runtime = executable();
    const args = [...flags, 'server.js', ...(hasUsing ? ['--using'] : [])];
    const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
    // The process must also end by itself.
    results = JSON.parse(await succeed(runtime, args, { cwd: here, env, timeout: 100_000 }));
  });

  await expectPassed(
    ['primitives', 'shared', 'server-only', ...(hasUsing ? ['using'] : [])],
    () => results,
  );
});

it('refuses Bun’s own Redis client, and says what to pass', async () => {
  const program = `
    import { RedisLock } from 'asyncex/redis';
    try {
      new RedisLock(new Bun.RedisClient(), 'orders');
    } catch (error) {
      console.log(error.message);
    }`;
  const bun = servers.find(({ name }) => name === 'Bun').executable();
  const output = await succeed(bun, ['--eval', program], { cwd: import.meta.dirname });
  expect(output).toMatch(/not from ioredis.*Pass a client of ioredis or redis/);
});

it('on Node 26, closes a socket and a server that were transferred to a call that never starts', async () => {
  const program = `
    import { once } from 'node:events';
    import { connect, createServer } from 'node:net';
    import { AsyncContextThread } from 'asyncex/context';

    const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address();
    const client = connect(port, '127.0.0.1').resume();
    const [socket] = await once(server, 'connection');
    const closed = once(client, 'close');
    const thread = new AsyncContextThread(${JSON.stringify(join(here, 'scenarios/context-jobs.js'))});
    const transfer = [socket, server];
    await thread.run('missing', transfer, { transfer }).catch(({ message }) => console.log(message));
    await closed;
    const probe = connect(port, '127.0.0.1').resume();
    await new Promise((resolve) => probe.on('error', () => {}).on('close', resolve));
    await thread.join();`;
  const node = servers.find(({ name }) => name === 'Node 26').executable();
  const args = ['--input-type=module', '--eval', program];
  expect(await succeed(node, args, { cwd: here, timeout: 30_000 })).toMatch(/^name must be/);
});
