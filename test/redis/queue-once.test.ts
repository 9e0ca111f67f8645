// `enqueueOnce`.
import { QueueCompletedError, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { counts, createQueueWorld, drain, filled, LONG, range } from './support/queues.js';

const once = (queue, id, options?) =>
  queue.enqueueOnce(`${id}`, { id, within: Infinity, ...options });

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it('adds each id once, whichever producer is first', async () => {
    const { world, queue } = await filled([], undefined, library);
    const producers = [queue, await world.open(), await world.open()];
    const results = await Promise.all(
      producers.map((each) => Promise.all(range(600).map((n) => once(each, n % 400)))),
    );
    expect(results.flat().filter(Boolean)).toHaveLength(400);
    await queue.completeAdding();
    expect((await drain(queue)).map(Number).toSorted((a, b) => a - b)).toEqual(range(400));
  });

  it('gives each call its own answer when a reply is lost', async () => {
    const { world, queue: direct } = await filled([], undefined, library);
    await once(direct, 'old');
    const { proxy, client } = await world.connectThroughProxy();
    const queue = world.on(client);
    await queue.status();
    proxy.links[0].holdReplies();
    const results = Promise.all([
      once(queue, 'a'),
      once(queue, 'old'),
      queue.enqueue('plain'),
      once(queue, 'a'),
      once(queue, 'b'),
    ]);
    await expect.poll(() => direct.status()).toMatchObject(counts(4));
    proxy.dropAll();
    expect(await results).toEqual([true, false, undefined, false, true]);
    await direct.completeAdding();
    expect(await drain(direct)).toEqual(['old', 'a', 'plain', 'b']);
  });
});

it('remembers an id after its item is done, until the queue is deleted', async () => {
  const { world, queue } = await filled([]);
  expect(await once(queue, 7)).toBe(true);
  await (await queue.receive()).ack();
  expect([await once(queue, '7'), await once(queue, 7n)]).toEqual([false, false]);
  await queue.delete();
  expect(await world.kinds()).toEqual([]);
  expect(await once(queue, 7)).toBe(true);
});

it('tells apart ids that have spaces, or that UTF-8 cannot hold', async () => {
  const { queue } = await filled([]);
  const ids = ['', ' ', 'a b', 'a', '\ud800', '\ud801', '%d800', '1:inf'];
  const addAll = () => Promise.all(ids.map((id) => queue.enqueueOnce(0, { id, within: LONG })));
  expect([await addAll(), await addAll()]).toEqual([ids.map(() => true), ids.map(() => false)]);
});

it('forgets an id after `within`, which a refused call does not extend', async () => {
  const { queue } = await filled([]);
  const before = performance.now();
  await once(queue, 'a', { within: 300 });
  await expect.poll(() => once(queue, 'a', { within: 1e300 }), { interval: 10 }).toBe(true);
  expect(performance.now() - before).toBeGreaterThanOrEqual(299);
  expect(await once(queue, 'a')).toBe(false);
});

it('sweeps the ids that have expired, and keeps its receipt small', async () => {
  const { world, queue } = await filled([]);
  await once(queue, 'kept');
  await Promise.all(range(5000).map((id) => once(queue, id % 2 ? id : 'kept', { within: 0 })));
  const [receipt = ''] = await world.admin.hvals(world.key('receipts'));
  expect(receipt.split(' ').length).toBeLessThan(260);
  const idsAfterAdding = () =>
    queue.enqueue(0).then(() => world.admin.zrange(world.key('ids'), 0, -1));
  await expect.poll(idsAfterAdding).toEqual(['kept']);
});

it('does not use up the id of a call that adds nothing', async () => {
  const { world, queue } = await filled([], { maxCount: 1 });
  await once(queue, 'first');
  expect(await once(queue, 'first')).toBe(false);
  await expect(once(queue, 'a', { timeout: 0 })).rejects.toThrow(TimeoutError);
  const stop = new AbortController();
  const cancelled = track(once(queue, 'a', { signal: stop.signal }));
  await world.untilInLine('producers', 1);
  stop.abort();
  await cancelled.settled;
  await expect(queue.enqueueOnce(new Date(), { id: 'a', within: LONG })).rejects.toThrow(/Date/);
  const waiting = once(queue, 'a');
  await (await queue.receive()).ack();
  expect([cancelled.status, await waiting]).toEqual(['rejected', true]);
});

it('stops waiting for room once another producer has added its id', async () => {
  const options = { maxCount: 1, lease: 1000 };
  const { world, queue } = await filled(['first'], options);
  const results = Promise.all([once(queue, 'a'), once(await world.open(options), 'a')]);
  await world.untilInLine('producers', 2);
  await (await queue.receive()).ack();
  expect((await results).sort()).toEqual([false, true]);
});

it('rejects once the queue is completed, as enqueue does', async () => {
  const { queue } = await filled([]);
  await once(queue, 'a');
  await queue.completeAdding();
  for (const id of ['a', 'b']) await expect(once(queue, id)).rejects.toThrow(QueueCompletedError);
});

it('adds and remembers nothing while the server is out of memory', async () => {
  const { world, queue } = await filled([]);
  await once(queue, 'expired', { within: 0 });
  await world.admin.config('SET', 'maxmemory', '1');
  await expect(once(queue, 'a')).rejects.toThrow(/OOM/);
  await world.admin.config('SET', 'maxmemory', '0');
  expect(await once(queue, 'a')).toBe(true);
});

it('needs no more than the manual’s ACL rule, as batches and untilIdle do', async () => {
  const world = await createQueueWorld();
  await world.addUser('queues');
  const queue = world.on(await world.connect({ username: 'queues', password: 'PASSWORD' }));
  await once(queue, 'expired', { within: 0 });
  expect([await once(queue, 'a'), await once(queue, 'a')]).toEqual([true, false]);
  await queue.processBatches(5, () => {}, { untilIdle: true });
  await queue.delete();
});

it.each([
  [undefined, /^id must be a string, a number or a bigint; got undefined/],
  [{ id: {}, within: 1 }, /^id must be/],
  [{ id: 'x'.repeat(70_000), within: 1 }, /^id must be at most 64 KiB/],
  [{ id: NaN, within: 1 }, /^id must be other than NaN/],
  [{ id: 'a' }, /^within must be .* got undefined/],
  [{ id: 'a', within: -1 }, /^within must be/],
  [{ id: 'a', within: 1, timeout: -1 }, /^timeout must be/],
])('refuses bad options: %#', async (options, message) => {
  const { world, queue } = await filled([]);
  await expect(queue.enqueueOnce(1, options as any)).rejects.toThrow(message);
  expect(await world.kinds()).toEqual([]);
});
