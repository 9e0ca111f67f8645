import { setTimeout } from 'node:timers/promises';
import { Piscina } from 'piscina';
import { check, filename } from './common/pool-checks.mjs';

// `pool.destroy()` may terminate a spare worker that is still loading, which can crash Node unless
// the worker loads with `import`. docs/threads.md gives users the same option.
const execArgv = ['--no-experimental-require-module'];

await check((options) => new Piscina({ filename, execArgv, ...options }), {
  // Piscina terminates a worker that has been idle for `idleTimeout`. Only a worker that has loaded
  // can be idle, so this check can safely cover workers that load with `require`.
  recycling: { minThreads: 0, maxThreads: 2, idleTimeout: 1, execArgv: [] },
  async untilRecycled(pool) {
    while (pool.threads.length > 0) await setTimeout(1);
  },
});
