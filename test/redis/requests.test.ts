// The calls that the server answers at once: `status`, `delete` and those for failed items.
import { RedisLock, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { collect, counts, filled, LONG } from './support/queues.js';
import { isAtLeast } from './support/server.js';

/** A view of `client` that records the errors with which its scripts fail. */
function watchErrors(client) {
  const errors = [];
  const record = (error) => (errors.push(error.message), Promise.reject(error));
  return { errors, client: interceptScripts(client, (_, send) => send().catch(record)) };
}

/** Makes the server answer `BUSY`, and gives the function that ends that. */
async function makeBusy(world) {
  await world.admin.config('SET', 'lua-time-limit', '10');
  const spinner = await world.connect({}, undefined, 'ioredis');
  spinner.eval('while true do end', 0).catch(() => {});
  await expect.poll(() => world.admin.ping().catch(String)).toMatch(/BUSY/);
  return () => world.admin.script('KILL');
}

/** A queue that has one failed item and one ready item. */
async function withFailedItem(library) {
  const { world, queue } = await filled(['bad', 'ready'], { maxAttempts: 1 }, library);
  await (await queue.receive()).fail(new Error('No good'));
  return world;
}

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it.each([
    ['a queue’s status', (queue) => queue.status(), expect.objectContaining(counts(1, 0, 1))],
    ['a lock’s status', (_, lock) => lock.status(), { holderCount: 0, waiterCount: 0 }],
    ['failed', (queue) => collect(queue.failed()), [expect.objectContaining({ value: 'bad' })]],
    ['removeFailed', (queue) => queue.removeFailed('all'), 1],
    [
      'delete',
      (queue) => queue.delete().then(() => queue.status()),
      expect.objectContaining(counts(0)),
    ],
  ])('%s waits while the server is busy', async (_, call, result) => {
    const world = await withFailedItem(library);
    const { client, errors } = watchErrors(await world.connect());
    await world.on(client).status();
    const end = await makeBusy(world);
    const calling = track(call(world.on(client), new RedisLock(client, 'orders', { lease: LONG })));
    await expect.poll(() => errors.filter((each) => /^BUSY/.test(each)).length).toBeGreaterThan(1);
    await end();
    await calling.settled;
    expect(calling.reason ?? calling.value).toEqual(result);
  });

  it('delete waits while the server has too few replicas', async ({ skip }) => {
    const world = await withFailedItem(library);
    skip(!(await isAtLeast(world.admin, '7.0')), 'Redis 6.2 lets a script write all the same');
    const { client, errors } = watchErrors(await world.connect());
    await world.admin.config('SET', 'min-replicas-to-write', '1');
    const deleting = track(world.on(client).delete());
    await expect.poll(() => errors.length).toBeGreaterThan(1);
    await world.admin.config('SET', 'min-replicas-to-write', '0');
    await deleting.settled;
    expect([deleting.reason, await world.kinds()]).toEqual([undefined, []]);
  });

  it('a call that the fault outlasts times out with its cause, and never runs', async () => {
    const world = await withFailedItem(library);
    const client = await world.connect();
    const end = await makeBusy(world);
    const cleanUp = async () => void (await world.on(client, { lease: 500 }).delete());
    const error = await cleanUp().catch((error) => error);
    expect(error).toBeInstanceOf(TimeoutError);
    expect([error.cause.message, error.stack]).toEqual([
      expect.stringMatching(/^BUSY/),
      expect.stringContaining('cleanUp'),
    ]);
    await client.ping().catch(() => {});
    await end();
    expect(await world.on(client).status()).toMatchObject(counts(1, 0, 1));
  });

  it('status and delete fail at once in an outage if the offline queue is off', async () => {
    const world = await withFailedItem(library);
    const client = await world.connect({ enableOfflineQueue: false, disableOfflineQueue: true });
    await world.server.kill();
    await expect.poll(() => client.isReady ?? client.status === 'ready').toBe(false);
    const lock = new RedisLock(client, 'orders', { lease: LONG });
    await expect(lock.status()).rejects.toThrow(/offline/i);
    await expect(world.on(client).status()).rejects.toThrow(/offline/i);
    await expect(world.on(client).delete()).rejects.toThrow(/offline/i);
  });

  it('removeFailed does not wait for a server that stops after the removal', async () => {
    const world = await withFailedItem(library);
    const client = interceptScripts(await world.connect(), (line, send) => {
      if (/ finish /.test(line)) world.server.freeze();
      return send();
    });
    expect(await world.on(client).removeFailed('all')).toBe(1);
  });
});

it.each(['ioredis', 'redis'])(
  'a delete whose reply is lost spares the next queue of that name, on %s',
  async (library) => {
    const { world, queue } = await filled(['old'], {}, library);
    const { client, proxy } = await world.connectThroughProxy();
    await world.on(client).status();
    let isLost = false;
    const losing = interceptScripts(client, (line, send) => {
      if (!isLost && (isLost = / finish/.test(line))) proxy.links[0].holdReplies();
      return send();
    });
    const deleting = world.on(losing).delete();
    await expect.poll(world.kinds).toEqual([]);
    await queue.enqueue('new');
    proxy.dropAll();
    await deleting;
    expect(await queue.status()).toMatchObject(counts(1));
  },
);
