import { TimeoutError, TooManyWaitersError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { deferred, track } from '../support/async.js';
import { counts, createQueueWorld, drain, range } from './support/queues.js';

it('reports any number of deliveries that end in one turn', { timeout: 120_000 }, async () => {
  const world = await createQueueWorld();
  const queue = await world.open({ maxAttempts: 1 });
  // With three arguments for each, more than a function call can take.
  const items = range(50_000);
  await Promise.all(items.map((item) => queue.enqueue(item)));
  const deliveries = await Promise.all(items.map(() => queue.receive()));
  const told = Promise.all(deliveries.map((delivery) => delivery.fail('no')));
  await expect.poll(() => queue.status(), { timeout: 30_000 }).toMatchObject(counts(0, 0, 50_000));
  await told;
});

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('takes large items a few at a time, however many are wanted', async () => {
    const world = await createQueueWorld(library);
    // The server drops a client that it owes more than this.
    await world.admin.config('SET', 'client-output-buffer-limit', 'normal 4mb 0 0');
    const queue = await world.open({ retryDelay: 0 });
    const items = range(100).map((index) => `${index}`.padEnd(100_000));
    await Promise.all(items.map((item) => queue.enqueue(item)));
    for (const options of [undefined, { timeout: 0 }]) {
      const all = track(Promise.all(items.map(() => queue.receive(options))));
      await expect.poll(() => all.status).toBe('granted');
      expect(all.value.map(({ value }) => Number(value))).toEqual(range(100));
      await Promise.all(all.value.map((delivery) => delivery.fail()));
    }
  });
});

it('does not poll with the longest lease', async () => {
  const world = await createQueueWorld();
  const queue = await world.open({ lease: 2 ** 31 - 1 });
  await expect(queue.receive({ timeout: 500 })).rejects.toThrow(TimeoutError);
  expect(await world.scriptCalls()).toBeLessThan(8);
});

it('can be completed with a default `timeout` of 0', async () => {
  const world = await createQueueWorld();
  const queue = await world.open({ timeout: 0 });
  await queue.enqueue('a');
  await queue.completeAdding();
  expect(await drain(queue)).toEqual(['a']);
});

it('does not shed its consumers because its producers have reached `maxWaiters`', async () => {
  const world = await createQueueWorld();
  const queue = await world.open({ maxCount: 1, maxWaiters: 1 });
  await queue.enqueue('a');
  const waiting = queue.enqueue('b');
  await expect(queue.enqueue('shed')).rejects.toThrow(TooManyWaitersError);
  const [values, finish] = [[], deferred()];
  const run = queue.process((value) => (values.push(value), value === 'b' && finish.promise));
  await Promise.race([waiting, run]);
  // Nor does a `process` that is busy take the place of a producer.
  await expect.poll(() => values).toEqual(['a', 'b']);
  const last = queue.enqueue('c');
  finish.resolve();
  await last;
  await queue.completeAdding();
  await run;
  expect(values).toEqual(['a', 'b', 'c']);
});

it.each([[['a']], [[]]])(
  'is completed after %j by one that leaves out `maxCount`',
  async (items) => {
    const world = await createQueueWorld();
    const queue = await world.open({ maxCount: 2 });
    for (const item of items) await queue.enqueue(item);
    await (await world.open()).completeAdding();
    expect(await drain(queue)).toEqual(items);
  },
);
