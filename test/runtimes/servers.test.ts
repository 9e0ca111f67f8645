import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe } from 'vitest';
import { succeed } from '../support/process.js';
import { expectPassed } from './expect-passed.js';

const here = import.meta.dirname;

describe.each([
  { name: 'Node 20', file: 'node-20/bin/node', hasUsing: false },
  { name: 'Node 22', file: 'node-22/bin/node', hasUsing: false },
  { name: 'Node 24', file: 'node-24/bin/node', hasUsing: true },
  { name: 'Node 26', file: 'node-26/bin/node', hasUsing: true },
  { name: 'Bun', file: '@oven/bun-linux-x64-baseline/bin/bun', hasUsing: true },
  {
    name: 'Deno',
    file: '@deno/linux-x64-glibc/deno',
    hasUsing: true,
    flags: ['run', '--allow-read', '--allow-env'],
  },
])('$name', async ({ name, file, hasUsing, flags = [] }) => {
  let results;

  beforeAll(async () => {
    const runtime = join(here, 'node_modules', file);
    if (!existsSync(runtime)) throw new Error(`${name} is installed from npm on Linux x64 only`);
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
