// Listing, retrying and removing the items that have failed.
import { TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { collect, counts, createQueueWorld, drain, filled, range } from './support/queues.js';

const valuesOf = (items) => items.map(({ value }) => value);
const failNext = async (queue) => (await queue.receive()).fail(new Error('No good'));

/** A queue with no items but these failed ones. */
async function withFailed(items, options?, library?) {
  const { world, queue } = await filled([], { maxAttempts: 1, ...options }, library);
  await Promise.all(items.map((item) => Promise.all([queue.enqueue(item), failNext(queue)])));
  const ids = (await collect(queue.failed())).map(({ id }) => id);
  return { world, queue, ids };
}

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('lists each item with an id and the time when it failed', async () => {
    const before = Date.now();
    const { queue } = await withFailed(['a'], {}, library);
    const [item] = await collect(queue.failed());
    expect(item).toMatchObject({
      id: expect.any(String),
      value: 'a',
      error: { message: 'No good' },
    });
    expect(item.failedAt).toBeGreaterThanOrEqual(before);
    expect(item.failedAt).toBeLessThanOrEqual(Date.now());
  });

  it('retries the listed items behind the others, with all their attempts', async () => {
    const { world, queue, ids } = await withFailed(['a', 'b', 'c'], {}, library);
    await queue.enqueue('ready');
    expect(await queue.retryFailed([ids[2], ids[0], ids[0], '1-1'])).toBe(2);
    expect(await queue.retryFailed([ids[0]])).toBe(0);
    const deliveries = await Promise.all(range(3).map(() => queue.receive()));
    expect(deliveries.map(({ value, attempt }) => `${value} ${attempt}`).join()).toBe(
      'ready 1,c 1,a 1',
    );
    await Promise.all(deliveries.map((each) => each.ack()));
    expect(valuesOf(await collect(queue.failed()))).toEqual(['b']);
    await expect.poll(world.kinds).toEqual(['failed', 'items', 'meta']);
  });

  it('removes the listed items, or all', async () => {
    const { world, queue, ids } = await withFailed(['a', 'b', 'c'], {}, library);
    expect(await queue.removeFailed([])).toBe(0);
    expect(await queue.removeFailed([ids[1], ids[1], '1-1'])).toBe(1);
    expect(valuesOf(await collect(queue.failed()))).toEqual(['a', 'c']);
    expect([await queue.removeFailed('all'), await queue.removeFailed('all')]).toEqual([2, 0]);
    expect(await queue.status()).toMatchObject(counts(0));
    await expect.poll(world.kinds).toEqual(['failed', 'items', 'meta']);
  });

  it.each(['retry', 'remove'])(
    'counts each item once if the replies to %s are lost',
    async (verb) => {
      const { world } = await withFailed(range(600), {}, library);
      // A client resends a command whose reply it has lost, so each one runs twice.
      const client = interceptScripts(await world.connect(), (_, send) =>
        send().then(() => send()),
      );
      expect(await world.on(client)[`${verb}Failed`]('all')).toBe(600);
      expect(await world.on(client).status()).toMatchObject(counts(verb === 'retry' ? 600 : 0));
    },
  );
});

it('lists and removes every item although connections drop', async () => {
  const { world } = await withFailed(range(600), {}, 'redis');
  let commandCount = 0;
  const client = interceptScripts(await world.connect(), async (_, send) => {
    const reply = await send();
    if (++commandCount % 2 === 0) throw new Error('Socket closed unexpectedly');
    return reply;
  });
  const queue = world.on(client);
  expect(valuesOf(await collect(queue.failed()))).toEqual(range(600));
  expect(await queue.removeFailed('all')).toBe(600);
});

it('ends a listing while its items fail again', async () => {
  const { queue } = await withFailed(range(300));
  const listed = [];
  for await (const { value } of queue.failed()) {
    listed.push(value);
    await Promise.all([queue.enqueue(value), failNext(queue)]);
  }
  expect(listed).toEqual(range(300));
});

it('lists every item while the loop removes them', async () => {
  const { queue } = await withFailed(range(300));
  let removedCount = 0;
  for await (const { id } of queue.failed()) removedCount += await queue.removeFailed([id]);
  expect(removedCount).toBe(300);
});

it('retries all only once, while they fail again', async () => {
  const { queue } = await withFailed(range(50), { maxCount: 2 });
  const stop = new AbortController();
  const options = { signal: stop.signal, maxBackoff: 0, onError() {} };
  const run = track(queue.process(() => Promise.reject('Still no good'), options));
  expect(await queue.retryFailed('all')).toBe(50);
  await expect.poll(() => queue.status()).toMatchObject(counts(0, 0, 50));
  stop.abort();
  await run.settled;
});

it('moves each item once if two callers ask, and keeps the bound', async () => {
  const { world, queue } = await withFailed(range(200), { maxCount: 3 });
  // An operator's script need not know the bound.
  const retries = Promise.all([queue.retryFailed('all'), (await world.open()).retryFailed('all')]);
  const values = [];
  while (values.length < 200) {
    const delivery = await queue.receive();
    values.push(delivery.value);
    expect(await world.admin.xlen(world.key('items'))).toBeLessThanOrEqual(3);
    await delivery.ack();
  }
  const [first, second] = await retries;
  expect([first + second, values]).toEqual([200, range(200)]);
});

it('needs a few commands for each of 1,000 calls that wait for room', async () => {
  const { world, queue, ids } = await withFailed(range(1000), { maxCount: 10 });
  await Promise.all(range(10).map(() => queue.enqueue('filler')));
  const before = await world.scriptCalls();
  const retries = Promise.all(ids.map((id) => queue.retryFailed([id])));
  await expect.poll(() => world.admin.zcard(world.key('producers'))).toBe(1000);
  const drained = drain(await world.open());
  expect(await retries).toEqual(ids.map(() => 1));
  await queue.completeAdding();
  expect(await drained).toHaveLength(1010);
  expect((await world.scriptCalls()) - before).toBeLessThan(8 * 1000);
});

it('ends the calls in a long line whose items another call has taken', async () => {
  const { world, queue, ids } = await withFailed(['a'], { maxCount: 1, lease: 1500 });
  await queue.enqueue('filler');
  const retries = Promise.all(range(40).map(() => queue.retryFailed(ids)));
  await expect.poll(() => world.admin.zcard(world.key('producers'))).toBe(40);
  expect(await queue.removeFailed(ids)).toBe(1);
  expect(await retries).toEqual(range(40).fill(0));
});

it('moves what fits on a completed queue, where a new consumer then gets it', async () => {
  const { world, queue } = await withFailed(range(5), { maxCount: 2 });
  const waiting = queue.retryFailed('all');
  await world.untilInLine('producers', 1);
  await queue.completeAdding();
  expect([await waiting, await queue.retryFailed('all')]).toEqual([2, 0]);
  expect(await drain(queue)).toEqual([0, 1]);
  expect(await queue.retryFailed('all')).toBe(2);
  expect(await drain(queue)).toEqual([2, 3]);
});

it('loses nothing when a retry is cancelled, and leaves nothing behind', async () => {
  const { world, queue } = await withFailed(range(3), { maxCount: 1 });
  await expect(queue.retryFailed('all', { signal: AbortSignal.abort('no') })).rejects.toBe('no');
  expect(await queue.status()).toMatchObject(counts(0, 0, 3));
  const waiting = queue.retryFailed('all');
  await world.untilInLine('producers', 1);
  expect([queue.waiterCount, queue.cancelWaiters('stop')]).toEqual([1, 1]);
  await expect(waiting).rejects.toBe('stop');
  for (const timeout of [0, 30]) {
    await expect(queue.retryFailed('all', { timeout })).rejects.toThrow(TimeoutError);
  }
  expect(await queue.status()).toMatchObject(counts(1, 0, 2));
  await expect.poll(world.kinds).toEqual(['failed', 'items', 'meta']);
});

it('works on a server that is out of memory', async () => {
  const { world, queue, ids } = await withFailed(['a', 'b']);
  await world.admin.config('SET', 'maxmemory', '1');
  expect([await queue.retryFailed([ids[0]]), await queue.removeFailed('all')]).toEqual([1, 1]);
});

it.each([
  [5000, 10, 256],
  [100, 200_000, 16],
])('handles %d items of %d bytes at most %d to a command', async (count, size, pageSize) => {
  const { world, queue } = await withFailed([]);
  const entry = ['item', JSON.stringify('x'.repeat(size)), 'error', '{}'];
  const listIds = async () => (await collect(queue.failed())).map(({ id }) => id);
  const calls = {
    list: async () => (await listIds()).length,
    removeAll: () => queue.removeFailed('all'),
    retryAll: () => queue.retryFailed('all'),
    removeIds: (ids) => queue.removeFailed(ids),
    retryIds: (ids) => queue.retryFailed(ids),
  };
  for (const [name, call] of Object.entries(calls)) {
    await queue.delete();
    const add = () => world.admin.xadd(world.key('failed'), '*', ...entry);
    const ids = await Promise.all(range(count).map(add));
    const before = await world.scriptCalls();
    expect(await call(ids), name).toBe(count);
    expect((await world.scriptCalls()) - before, name).toBeGreaterThanOrEqual(count / pageSize);
  }
});

it.each(['retryFailed', 'removeFailed'])(
  '%s refuses bad ids, and changes nothing',
  async (method) => {
    const { queue, ids } = await withFailed(['a']);
    const [id] = ids;
    for (const bad of [undefined, null, id, 'ALL', 1, { id }]) {
      await expect(queue[method](bad)).rejects.toThrow(/^ids must be an array or 'all'/);
    }
    for (const bad of [undefined, 1, { id }, '', '+', 'all', '1', '1-1 2-2', `${2 ** 64}-0`]) {
      const rejection = expect(queue[method]([id, bad])).rejects;
      await rejection.toThrow(TypeError);
      await rejection.toThrow(/^ids\[1\] must be an id from failed\(\)/);
    }
    await expect(queue.retryFailed('all', { timeout: -1 })).rejects.toThrow(/timeout/);
    expect(await queue.status()).toMatchObject(counts(0, 0, 1));
  },
);

it('leaves no key if the queue does not exist', async () => {
  const world = await createQueueWorld();
  const queue = await world.open({ maxCount: 1 });
  const results = [queue.retryFailed('all'), queue.removeFailed('all'), collect(queue.failed())];
  expect(await Promise.all(results)).toEqual([0, 0, []]);
  expect(await world.kinds()).toEqual([]);
});
