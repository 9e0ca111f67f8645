import { beforeAll, describe } from 'vitest';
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
