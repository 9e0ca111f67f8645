import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { installNode } from '../../scripts/node-versions.js';

function fromNpm(file) {
  const runtime = join(import.meta.dirname, 'node_modules', file);
  if (!existsSync(runtime)) throw new Error(`${file} is installed from npm on Linux x64 only`);
  return runtime;
}

export const servers = [
  { name: 'Node 20', executable: () => installNode(20), hasUsing: false },
  { name: 'Node 22', executable: () => installNode(22), hasUsing: false },
  { name: 'Node 24', executable: () => installNode(24), hasUsing: true },
  { name: 'Node 26', executable: () => installNode(26), hasUsing: true },
  {
    name: 'Bun',
    executable: () => fromNpm('@oven/bun-linux-x64-baseline/bin/bun'),
    hasUsing: true,
  },
  {
    name: 'Deno',
    executable: () => fromNpm('@deno/linux-x64-glibc/deno'),
    hasUsing: true,
    flags: ['run', '--allow-read', '--allow-env'],
  },
];
