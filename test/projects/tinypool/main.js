import { Tinypool } from 'tinypool';
import { check, filename } from './common/pool-checks.mjs';

await check((options) => new Tinypool({ filename, ...options }), {
  // It terminates each worker after one task.
  recycling: { maxThreads: 2, isolateWorkers: true },
});
