// 100,000 numbered items through producer and consumer processes of both clients.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryDirectory } from '../support/process.js';
import { collect, createQueueWorld, range } from './support/queues.js';
import { DURABLE } from './support/server.js';

const ITEMS = 100_000;
const maxCount = 500;
const LIBRARIES = ['ioredis', 'redis'];
const timeout = 300_000;

/** The most entries that the stream ever had, from the server's own record of every write. */
function peakLength(appendOnlyFile) {
  let [length, peak] = [0, 0];
  for (const [, count, name] of appendOnlyFile.matchAll(
    /\*(\d+)\r\n\$4\r\n(XADD|XDEL)\r\n\$\d+\r\n\S+:items:/g,
  )) {
    length += name === 'XADD' ? 1 : 2 - count;
    peak = Math.max(peak, length);
  }
  return { peak, length };
}

async function startPipeline(lease) {
  const fileRules = ['--aof-load-truncated', 'no', '--auto-aof-rewrite-percentage', '0'];
  const world = await createQueueWorld('ioredis', ...DURABLE, ...fileRules);
  const log = join(temporaryDirectory(), 'processed');
  writeFileSync(log, '');
  async function start(job, index, options?) {
    const settings = { library: LIBRARIES[index % 2], lease, maxCount, log, ...options };
    const peer = world.spawn(job, settings, 'queue-peer.js');
    await peer.next();
    return peer;
  }
  const consumers = await Promise.all(range(3).map((index) => start('consume', index)));
  const share = ITEMS / 4;
  const producers = await Promise.all(
    range(4).map((index) =>
      start('produce', index, { from: index * share, to: (index + 1) * share }),
    ),
  );
  return {
    world,
    consumers,
    producers,
    start,
    /** Resolves once about this many more items have been processed. */
    untilProgress(count) {
      const size = () => statSync(log).size;
      return expect.poll(size, { timeout: 60_000 }).toBeGreaterThan(size() + 6 * count);
    },
    async finish() {
      const codesOf = (peers) => Promise.all(peers.map(({ exited }) => exited));
      expect(await codesOf(producers)).toEqual([0, 0, 0, 0]);
      const queue = await world.open({ maxCount });
      await queue.completeAdding();
      expect(await codesOf(consumers)).toEqual([0, 0, 0]);
      const text = readFileSync(world.server.appendOnlyFile, 'latin1');
      expect(peakLength(text)).toEqual({ peak: maxCount, length: 0 });
      expect(text.match(/XADD\r\n\$\d+\r\n\S+:items:/g)).toHaveLength(ITEMS);
      return {
        processed: readFileSync(log, 'utf8').trimEnd().split('\n').map(Number),
        failed: (await collect(queue.failed())).map(({ value }) => value),
      };
    },
  };
}

const missingFrom = (items) => {
  const found = new Set(items);
  return range(ITEMS).filter((item) => !found.has(item));
};

it('without faults, each item is processed exactly once', { timeout }, async () => {
  const { world, finish } = await startPipeline(60_000);
  const { processed, failed } = await finish();
  expect([processed.length, missingFrom(processed), failed]).toEqual([ITEMS, [], []]);
  expect(await world.kinds()).not.toContain('leases');
});

it(
  'with kills, freezes, drops and restarts, none is lost or added twice',
  { timeout },
  async () => {
    const { world, consumers, start, untilProgress, finish } = await startPipeline(1000);
    const { admin, server } = world;
    const faults = [
      async function kill(index) {
        consumers[index].child.kill('SIGKILL');
        consumers[index] = await start('consume', index);
      },
      async function freezeBeyondItsLease(index) {
        const [seconds] = await admin.time();
        consumers[index].child.kill('SIGSTOP');
        // With all of them stopped there is no progress that could use up the items meanwhile.
        const others = consumers.filter((_, other) => other !== index);
        for (const { child } of others) child.kill('SIGSTOP');
        await expect.poll(async () => (await admin.time())[0] - seconds).toBeGreaterThan(1);
        for (const { child } of others) child.kill('SIGCONT');
        await untilProgress(500);
        consumers[index].child.kill('SIGCONT');
      },
      async function drop() {
        await admin.client('KILL', 'TYPE', 'pubsub');
        await admin.client('KILL', 'TYPE', 'normal');
      },
      async function restart() {
        await server.kill();
        server.repair();
        await server.start();
      },
    ];
    for (const index of range(3)) {
      for (const fault of faults) {
        await untilProgress(1000);
        await fault(index);
      }
    }
    await untilProgress(1000);
    const { processed, failed } = await finish();
    expect(missingFrom([...processed, ...failed])).toEqual([]);
  },
);
