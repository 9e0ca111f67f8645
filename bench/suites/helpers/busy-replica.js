// One of several processes that keep a RedisRateLimiter busy.
import { once } from 'node:events';
import { RedisRateLimiter } from '@asyncex/redis';
import { Redis } from 'ioredis';
import { BUSY, busyStarts } from './busy-limiter.js';

const client = new Redis(JSON.parse(process.argv[2]));
const limiter = new RedisRateLimiter(client, 'bench', BUSY.limit, BUSY.interval);
await limiter.tryWait(0);
process.send('ready');
await once(process, 'message');
process.send(await busyStarts(limiter));
await client.quit();
