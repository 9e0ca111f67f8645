// A server that evicts keys takes them one at a time. The queue loses what was in the key, and goes on.
import { describe, expect, it } from 'vitest';
import { close } from './support/clients.js';
import { counts, drain, filled, range } from './support/queues.js';
import { olderRelease } from './support/releases.js';

describe.each([['items'], ['meta'], ['failed'], ['items', 'meta']])('without %s %s', (...kinds) => {
  const survivors = (...items) => (kinds.includes('items') ? [] : items);

  it('an idle queue takes and delivers items', async () => {
    const { world, queue } = await filled(['failed', 'old'], { maxCount: 2, maxAttempts: 1 });
    await (await queue.receive()).fail();
    await world.admin.del(kinds.map(world.key));
    await queue.enqueue('new');
    await queue.completeAdding();
    expect(await drain(queue)).toEqual([...survivors('old'), 'new']);
    const failedCount = kinds.includes('failed') ? 0 : 1;
    expect(await queue.status()).toMatchObject(counts(0, 0, failedCount));
    expect(await queue.retryFailed('all')).toBe(failedCount);
  });

  it('a waiting consumer gets the next item', async () => {
    const { world, queue } = await filled(['done']);
    await (await queue.receive()).ack();
    const received = drain(await world.open());
    await world.untilInLine('consumers', 1);
    await world.admin.del(kinds.map(world.key));
    await queue.enqueue('new');
    await queue.completeAdding();
    expect(await received).toEqual(['new']);
  });
});

it.each(['items', 'meta', 'leases'])(
  'without %s, an item that was held blocks nothing',
  async (kind) => {
    const { world, queue } = await filled(['held'], { maxCount: 2 });
    const client = await world.connect();
    await world.on(client).receive();
    close(client);
    await world.admin.del(world.key(kind));
    await queue.enqueue('new');
    await queue.completeAdding();
    expect(await drain(queue)).toEqual(kind === 'items' ? ['new'] : ['held', 'new']);
    expect(await queue.status()).toMatchObject(counts(0));
  },
);

const KINDS = ['items', 'meta', 'leases', 'consumers'];

it.each(KINDS.flatMap((first) => KINDS.map((second) => [first, second])))(
  'the queue repairs itself after it loses %s, and later %s',
  async (first, second) => {
    const options = { lease: 1000, retryDelay: 100, maxAttempts: 9 };
    const { world, queue } = await filled(range(6), options);
    for (const kind of [first, second]) {
      // Each loss finds an item that a dead consumer holds, and one that is delayed.
      const client = await world.connect();
      const doomed = world.on(client, options);
      const take = () => doomed.receive({ timeout: 0 }).catch(() => undefined);
      await take();
      await (await take())?.fail();
      close(client);
      await world.admin.del(world.key(kind));
      await queue.status();
    }
    const consumer = await world.open(options);
    await consumer.enqueue('new');
    expect((await consumer.status()).readyCount).toBeGreaterThan(0);
    await consumer.completeAdding();
    const survivors = [first, second].includes('items') ? [] : range(6);
    expect((await drain(consumer)).sort()).toEqual([...survivors, 'new']);
    expect(await consumer.status()).toMatchObject(counts(0));
  },
);

it('delivers what an older release added to a stream that had been evicted', async () => {
  const { world, queue } = await filled(['lost']);
  await world.admin.del(world.key('items'));
  await new olderRelease.RedisProducerConsumerQueue(world.admin, 'jobs').enqueue('old');
  await queue.completeAdding();
  expect(await drain(queue)).toEqual(['old']);
});
