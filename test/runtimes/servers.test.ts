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
