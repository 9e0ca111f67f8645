// Random programs must play out on Redis exactly as on the in-process primitives.
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { RedisReaderWriterLock, RedisSemaphore } from '@asyncex/redis';
import { AsyncSemaphore } from '@asyncex/semaphore';
import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { flush, track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { releases } from './support/releases.js';
import { createWorld } from './support/world.js';

/** Carries out steps on one primitive, and keeps every wait that they start. */
function player(primitive) {
  const waits = [];
  const start = (call) => {
    const controller = new AbortController();
    const wait = track((async () => call({ signal: controller.signal }))());
    waits.push(Object.assign(wait, { controller }));
  };
  const pick = (isWanted, index) =>
    waits.filter(isWanted).at(index % waits.filter(isWanted).length);
  return {
    waits,
    outcomes: () => waits.map(({ status, value, reason }) => [status, value?.isHeld, reason?.name]),
    step([action, n]) {
      if (action === 'release') pick((wait) => wait.value?.isHeld, n)?.value.release();
      else if (action === 'abort') pick((wait) => wait.status === 'pending', n)?.controller.abort();
      else if (action === 'lock') start((options) => primitive.lock({ ...options, count: n % 4 }));
      else if (action === 'tryLock') start(() => primitive.tryLock(n % 4));
      else if (action in primitive) start((options) => primitive[action](options));
      else {
        const guard = pick((wait) => wait.value?.isHeld && action in wait.value, n)?.value;
        if (guard) start((options) => guard[action](options));
      }
    },
  };
}

const reads = ['readerLock', 'tryReaderLock', 'upgradeableReaderLock'];
const writes = ['writerLock', 'tryWriterLock', 'upgrade', 'upgrade', 'downgrade'];

const primitives = [
  {
    local: () => new AsyncSemaphore(3),
    remote: (client, name) => new RedisSemaphore(client, name, 3),
    actions: ['lock', 'lock', 'tryLock', 'release', 'abort'],
  },
  {
    local: () => new AsyncReaderWriterLock(),
    remote: (client, name) => new RedisReaderWriterLock(client, name),
    actions: [...reads, ...writes, 'release', 'release', 'release', 'abort'],
  },
];

/** The lock script that `release` uploads. */
async function scriptOf(release, client) {
  await client.script('FLUSH');
  const upload = vi.spyOn(client, 'eval');
  await (await new release.RedisLock(client, 'uploads the script').lock()).release();
  return upload.mock.calls[0][0];
}

/** Gives two commands in five to the script of `release`, so that each reads what the other wrote. */
async function mixScripts(release, client, world) {
  const released = await scriptOf(release, await world.connect());
  await new RedisSemaphore(world.admin, 'loads the script again', 1).status();
  await world.admin.flushall();
  let count = 0;
  return interceptScripts(client, (line, send) =>
    send(count++ % 5 < 2 && !line.includes(' ping ') ? released : undefined),
  );
}

it.each(
  primitives.flatMap((row) => [
    { ...row, scripts: 'this script', wrap: (client) => client },
    ...releases.map((release) => ({
      ...row,
      scripts: `this script and that of ${release.name}`,
      wrap: (client, world) => mixScripts(release, client, world),
    })),
  ]),
)('$actions.0 and the rest match the in-process primitive, on $scripts', async (row) => {
  const { local, remote, actions, wrap } = row;
  const world = await createWorld();
  await new RedisSemaphore(world.admin, 'loads the script', 1).status();
  const client = await wrap(await world.connect(), world);
  const step = fc.tuple(fc.constantFrom(...actions), fc.nat(11));
  let runs = 0;
  const property = fc.asyncProperty(fc.array(step, { minLength: 30 }), async (steps) => {
    const name = `run ${runs++}`;
    const [model, real] = [local(), remote(client, name)];
    const players = [player(model), player(real)];
    try {
      for (const each of steps) {
        for (const { step } of players) step(each);
        await flush();
        await client.ping();
        await expect.poll(players[1].outcomes, { timeout: 2000 }).toEqual(players[0].outcomes());
        expect(await world.queued()).toBe(model.waiterCount);
      }
    } finally {
      real.cancelWaiters();
      await Promise.all(players[1].waits.map((wait) => wait.value?.release()));
    }
    await world.untilClaims(0);
  });
  await fc.assert(property, { numRuns: 30, endOnFailure: true });
});
