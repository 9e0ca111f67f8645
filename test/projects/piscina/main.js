import { setTimeout } from 'node:timers/promises';
import { Piscina } from 'piscina';
import { check, filename } from './common/pool-checks.mjs';

await check((options) => new Piscina({ filename, ...options }), {
  // It terminates a worker that has been idle for this long.
  recycling: { minThreads: 0, maxThreads: 2, idleTimeout: 1 },
  async untilRecycled(pool) {
    while (pool.threads.length > 0) await setTimeout(1);
  },
});
