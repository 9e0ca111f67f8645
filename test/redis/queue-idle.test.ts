// `untilIdle`. The leases are so long that a consumer which had to poll would time the test out.
import { describe, expect, it } from 'vitest';
import { deferred, track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { counts, filled, LONG, range } from './support/queues.js';

const untilIdle = true;
const error = new Error('No good');

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it('ends every consumer of a tree that feeds itself, and leaves the queue open', async () => {
    const { world, queue } = await filled([1], undefined, library);
    const seen = [];
    const visit = async (own, node) => {
      seen.push(node);
      if (node < 256) await Promise.all([own.enqueue(2 * node), own.enqueue(2 * node + 1)]);
    };
    const [a, b, c] = await Promise.all(range(3).map(() => world.open()));
    await Promise.all([
      a.process((node) => visit(a, node), { untilIdle }),
      b.process((node) => visit(b, node), { untilIdle, concurrency: 8 }),
      c.processBatches(5, (nodes) => Promise.all(nodes.map((node) => visit(c, node))), {
        untilIdle,
      }),
    ]);
    expect(seen.toSorted((x, y) => x - y)).toEqual(range(512).slice(1));
    expect(await world.admin.exists(world.key('leases'), world.key('consumers'))).toBe(0);
    expect(await queue.tryEnqueue(0)).toBe(true);
  });
});

it('resolves on a queue that does not exist, and leaves no key', async () => {
  const { world, queue } = await filled([]);
  await queue.process(() => {}, { untilIdle });
  expect(await world.kinds()).toEqual([]);
});

it('sends nothing while another consumer works, and is woken by its last answer', async () => {
  const { world, queue } = await filled([1]);
  const held = await queue.receive();
  const outcome = track((await world.open()).process(() => {}, { untilIdle }));
  await world.untilInLine('consumers', 1);
  await expect.poll(() => world.admin.hexists(world.key('meta'), 'idle')).toBe(1);
  expect(outcome.status).toBe('pending');
  await held.ack();
  await outcome.settled;
  expect(outcome.status).toBe('granted');
  expect(await world.admin.hexists(world.key('meta'), 'idle')).toBe(0);
});

it('waits for a retry, and does not count failed items', async () => {
  const { queue } = await filled(['bad'], { retryDelay: 20 });
  let attempts = 0;
  const fail = () => (attempts++, Promise.reject(error));
  await queue.process(fail, { untilIdle, concurrency: 2, onError() {} });
  expect([attempts, await queue.status()]).toMatchObject([3, counts(0, 0, 1)]);
});

it('ends a consumer that is backing off', async () => {
  const { queue } = await filled(range(14), { maxAttempts: 1 });
  await queue.process(() => Promise.reject(error), { untilIdle, maxBackoff: LONG, onError() {} });
  expect(await queue.status()).toMatchObject(counts(0, 0, 14));
});

it('does not end a pool on the same object that lacks the option', async () => {
  const { world, queue } = await filled([]);
  const arrived = deferred();
  const endless = queue.process(arrived.resolve);
  await world.untilInLine('consumers', 1);
  await queue.process(() => {}, { untilIdle });
  await queue.enqueue('later');
  expect(await arrived.promise).toBe('later');
  await Promise.all([queue.completeAdding(), endless]);
});

it('waits for an enqueue that its own function did not await', async () => {
  const { world, queue: direct } = await filled([0]);
  const seen = [];
  // The item stays on its way until the server has told the consumer that the queue is idle.
  const toldIdle = deferred();
  const client = interceptScripts(await world.connect(), async (line, send) => {
    if (String(line).includes(' add ')) await toldIdle.promise;
    const reply = await send();
    if (String(reply).includes(' idle ')) toldIdle.resolve();
    return reply;
  });
  const queue = world.on(client);
  const visit = (item) => {
    seen.push(item);
    if (item === 0) void queue.enqueue(1);
  };
  await queue.process(visit, { untilIdle, concurrency: 2 });
  expect([seen, await direct.status()]).toMatchObject([[0, 1], counts(0)]);
});

it('gives the error of completeAdding, and ends if the queue is deleted', async () => {
  const { world, queue } = await filled([1]);
  await queue.receive();
  const deleted = (await world.open()).process(() => {}, { untilIdle });
  await world.untilInLine('consumers', 1);
  await queue.delete();
  await deleted;
  await queue.completeAdding(error);
  await expect(queue.process(() => {}, { untilIdle })).rejects.toThrow('No good');
});

it('is refused on an object that has a maxCount', async () => {
  const { world, queue } = await filled([1], { maxCount: 5, resizable: true });
  await expect(queue.process(() => {}, { untilIdle })).rejects.toThrow(TypeError);
  await expect(queue.processBatches(2, () => {}, { untilIdle })).rejects.toThrow(
    /"jobs".*maxCount/,
  );
  expect(await queue.status()).toMatchObject(counts(1));
  await (
    await world.open({ maxCount: Infinity, resizable: true })
  ).process(() => {}, { untilIdle });
});
