// Failovers with nothing set: no option of ours, and clients that have only an address. Every
// supported client goes through each failover at the same time, on names of its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { RedisLock, RedisProducerConsumerQueue, RedisRateLimiter } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { deferred } from '../support/async.js';
import { HOUR } from './support/limiters.js';
import { drain, LONG, range } from './support/queues.js';
import { createClusterWith, createSentinelWith, setPeriods } from './support/topologies.js';
import { untilReplicated } from './support/world.js';

const LIMIT = 10;

/** The three primitives called `name`, on `client`. */
const open = (client, name) => ({
  lock: new RedisLock(client, name),
  queue: new RedisProducerConsumerQueue<number>(client, name),
  limiter: new RedisRateLimiter(client, name, LIMIT, HOUR),
});

/** One process for each client, which has been using the server for a while. */
const startProcesses = (setUp, ...where) =>
  Promise.all(
    setUp.libraries.map(async (library) => {
      const client = await setUp.connect(library, undefined, ...where);
      const earlier = open(client, `${library}, earlier`);
      await earlier.lock.withLock(() => earlier.queue.enqueue(0));
      await earlier.limiter.wait();
      return { library, ...open(client, library) };
    }),
  );

/** Takes the lock, most of the quota and some room in the queue, and says what it was given. */
async function work({ lock, queue, limiter }) {
  const [guard] = await Promise.all([
    lock.lock(),
    ...range(LIMIT - 1).map(() => limiter.wait()),
    ...range(100).map((item) => queue.enqueue(item)),
  ]);
  return guard;
}

/** What a newcomer finds on the new master, while the process that did the `work` has its guard. */
async function witness(client, library, guard) {
  const { lock, queue, limiter } = open(client, library);
  const rival = await lock.tryLock();
  let callCount = LIMIT - 1;
  while (await limiter.tryWait()) callCount++;
  await queue.completeAdding();
  const items = new Set(await drain(queue));
  const holderCount = [guard, rival].filter((each) => each?.isHeld).length;
  return { library, holderCount, callCount, lost: range(100).filter((item) => !items.has(item)) };
}

async function expectNothingUndone(setUp, processes, guards) {
  // Ask the new master itself, since a sentinel or another node may not have heard of it yet.
  const findings = processes.map(({ library }, index) =>
    witness(setUp.replica.admin, library, guards[index]),
  );
  expect(await Promise.all(findings)).toEqual(
    processes.map(({ library }) => ({ library, holderCount: 1, callCount: LIMIT, lost: [] })),
  );
  // Each holder has found the new master too, or its release would not arrive there.
  await Promise.all(guards.map((guard) => guard.release()));
  const next = ({ library }) =>
    new RedisLock(setUp.replica.admin, library).lock({ timeout: 15_000 });
  await Promise.all(processes.map(next));
}

/** With Sentinel's own timing, a former master stays one for four of these periods. */
async function keepFormerMaster({ sentinels }) {
  for (const sentinel of sentinels) await setPeriods(sentinel, 'publish-period', 2000);
}

describe.each([
  ['Sentinel', createSentinelWith],
  ['Cluster', createClusterWith],
])('with %s, there is one holder, no lost item and no extra call', (kind, create: any) => {
  it('in a planned failover', async () => {
    const setUp = await create({});
    if (kind === 'Sentinel') await keepFormerMaster(setUp);
    const processes = await startProcesses(setUp);
    await setUp.failOver();
    await expectNothingUndone(setUp, processes, await Promise.all(processes.map(work)));
  });

  it('if the master is killed, with its replica 20 ms away', async () => {
    const setUp = await create({ replicaDelay: 20 });
    const processes = await startProcesses(setUp);
    const guards = await Promise.all(processes.map(work));
    await setUp.master.kill();
    await setUp.untilPromoted();
    await expectNothingUndone(setUp, processes, guards);
  });

  it('if the master is frozen, and work goes on within five seconds of the failover', async () => {
    const setUp = await create({});
    const processes = await startProcesses(setUp);
    setUp.master.freeze();
    const working = Promise.all(processes.map(work));
    await setUp.untilPromoted();
    for (const { admin } of setUp.sentinels ?? []) {
      const port = async () => (await admin.call('SENTINEL', 'MASTER', 'main'))[5];
      await expect.poll(port).toBe(`${setUp.replica.port}`);
    }
    const late = sleep(5000, 'still waiting', { ref: false });
    expect(await Promise.race([working.then(() => 'done'), late])).toBe('done');
    setUp.master.thaw();
    await expectNothingUndone(setUp, processes, await working);
  });
});

describe('in a planned Sentinel failover', () => {
  it('clients ask the sentinel that leads it, although they were given only another', async () => {
    const setUp = await createSentinelWith({});
    await keepFormerMaster(setUp);
    const processes = await startProcesses(setUp, setUp.bystander);
    await setUp.failOver();
    await expectNothingUndone(setUp, processes, await Promise.all(processes.map(work)));
  });

  it('a client that first calls on the former master is not fooled by its other replica', async () => {
    const setUp = await createSentinelWith({ replicaCount: 2 });
    await keepFormerMaster(setUp);
    const processes = await Promise.all(
      setUp.libraries.map(async (library) => ({
        library,
        ...open(await setUp.connect(library), library),
      })),
    );
    await setUp.failOver();
    await expectNothingUndone(setUp, processes, await Promise.all(processes.map(work)));
  });

  it('a holder keeps its lock', async () => {
    const setUp = await createSentinelWith({});
    await keepFormerMaster(setUp);
    const guards = await Promise.all((await startProcesses(setUp)).map(({ lock }) => lock.lock()));
    await setUp.failOver();
    const expiries = async () => {
      const keys = (await setUp.replica.admin.keys('*:state:*')).sort();
      return Promise.all(keys.map((key) => setUp.replica.admin.hget(key, 'header')));
    };
    // The second renewal on the new master comes only once the first has been confirmed.
    for (const _ of range(2)) {
      const before = await expiries();
      const unchanged = async () => (await expiries()).filter((each) => before.includes(each));
      await expect.poll(unchanged).toEqual([]);
    }
    expect(guards.map(({ isHeld }) => isHeld)).toEqual(guards.map(() => true));
  });

  it('a release on the former master frees the lock on the new one, long before its lease ends', async () => {
    const setUp = await createSentinelWith({});
    await keepFormerMaster(setUp);
    const hold = async (library) =>
      new RedisLock(await setUp.connect(library), library, { lease: LONG }).lock();
    const guards = await Promise.all(setUp.libraries.map(hold));
    await setUp.failOver();
    await Promise.all(guards.map((guard) => guard.release()));
    await expect.poll(() => setUp.replica.admin.keys('*:state:*')).toEqual([]);
  });

  it('work goes on while a dead replica keeps the failover from ending', async () => {
    const setUp = await createSentinelWith({ replicaCount: 2 });
    const [leader] = setUp.sentinels;
    const patience = ['down-after-milliseconds', '600000', 'failover-timeout', '600000'];
    await leader.admin.call('SENTINEL', 'SET', 'main', ...patience);
    const processes = await startProcesses(setUp);
    await setUp.replicas[1].kill();
    await setUp.failOver();
    const guards = await Promise.all(processes.map(work));
    expect(`${await leader.admin.call('SENTINEL', 'MASTER', 'main')}`).toMatch(
      'failover_in_progress',
    );
    await expectNothingUndone(setUp, processes, guards);
  });

  it.each(['ended', 'idle'])(
    'a consumer does not believe the former master that the queue is %s',
    async (state) => {
      const untilIdle = state === 'idle';
      const setUp = await createSentinelWith({});
      await keepFormerMaster(setUp);
      const { promise: isMoved, resolve } = deferred();
      const runs = await Promise.all(
        (await startProcesses(setUp)).map(async ({ library, queue }) => {
          const arrived = [];
          await queue.enqueue(0);
          const run = queue.process((item) => isMoved.then(() => arrived.push(item)), {
            untilIdle,
          });
          await expect.poll(() => queue.status()).toMatchObject({ activeCount: 1 });
          return { library, done: run.then(() => new Set(arrived)) };
        }),
      );
      await untilReplicated(setUp.master.admin);
      await setUp.failOver();
      for (const { library } of runs) {
        const queueOn = ({ admin }) =>
          new RedisProducerConsumerQueue(admin, library, { replicas: 0 });
        await queueOn(setUp.replica).enqueue(1);
        if (untilIdle) continue;
        for (const server of [setUp.replica, setUp.master]) await queueOn(server).completeAdding();
      }
      resolve();
      for (const { done } of runs) expect(await done).toEqual(new Set([0, 1]));
    },
  );
});

describe('with Sentinel and a dead replica', () => {
  it('calls go on, even if the sentinel that the clients know is frozen', async () => {
    const setUp = await createSentinelWith({});
    const processes = await startProcesses(setUp);
    setUp.sentinels[0].freeze();
    await setUp.replica.kill();
    const guards = await Promise.all(processes.map(work));
    expect(guards.map(({ isHeld }) => isHeld)).toEqual(guards.map(() => true));
  });

  it('calls wait while no sentinel can vouch for the master, and say so', async () => {
    const setUp = await createSentinelWith({});
    const processes = await startProcesses(setUp);
    for (const sentinel of setUp.sentinels) sentinel.freeze();
    await setUp.replica.kill();
    const causeOf = ({ lock }) => lock.lock({ timeout: 3000 }).catch(({ cause }) => cause.message);
    for (const cause of await Promise.all(processes.map(causeOf)))
      expect(cause).toMatch(/sentinel/);
    for (const sentinel of setUp.sentinels) sentinel.thaw();
    await Promise.all(processes.map(work));
  });
});
