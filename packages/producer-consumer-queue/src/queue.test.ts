import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { collectGarbage, flush, track } from '../../../test/support/async.js';
import { AsyncProducerConsumerQueue as Queue, QueueCompletedError } from './index.js';

const range = (length) => Array.from({ length }, (_, i) => i);

it('makes producers wait at `maxCount`, and keeps their order', async () => {
  const queue = new Queue({ maxCount: 2, items: new Set(['a', 'b']) });
  const blocked = [queue.enqueue('c'), queue.enqueue('d')];
  expect([queue.tryEnqueue('e'), queue.count, queue.waiterCount]).toEqual([false, 2, 2]);
  expect(range(5).map(() => queue.tryDequeue()?.value)).toEqual(['a', 'b', 'c', 'd', undefined]);
  await Promise.all(blocked);
});

it('keeps its order as its buffer wraps, grows and shrinks', () => {
  const queue = new Queue();
  const taken = [];
  let next = 0;
  for (const [adds, takes] of [
    [3, 2],
    [3000, 2900],
    [500, 601],
  ]) {
    for (let i = 0; i < adds; i++) queue.tryEnqueue(next++);
    for (let i = 0; i < takes; i++) taken.push(queue.tryDequeue().value);
  }
  expect([taken, queue.count]).toEqual([range(next), 0]);
});

it('lets go of an item once it is taken', async () => {
  const queue = new Queue();
  queue.tryEnqueue({});
  const item = new WeakRef(queue.tryDequeue().value);
  await collectGarbage();
  expect([item.deref(), queue.count]).toEqual([undefined, 0]);
});

it('only `dequeue` unwraps an item that is a promise', async () => {
  const item = Promise.resolve('inner');
  const queue = new Queue({ items: [item, item, item, item] });
  expect(await queue.dequeue()).toBe('inner');
  expect(queue.tryDequeue().value).toBe(item);
  expect((await queue.consume().next()).value).toBe(item);
  expect((await queue.dequeueMany(1))[0]).toBe(item);
});

it('`dequeueMany` waits for one item, then takes up to `max`', async () => {
  const queue = new Queue();
  const first = queue.dequeueMany(3);
  for (const item of range(6)) queue.tryEnqueue(item);
  expect(await first).toEqual([0]);
  expect(await queue.dequeueMany(3)).toEqual([1, 2, 3]);
  expect(await queue.dequeueMany(Infinity)).toEqual([4, 5]);
  await expect(queue.dequeueMany(0)).rejects.toThrow(/^max must be an integer from 1 /);
});

it('`outputAvailable` and `waitUntilEmpty` take nothing', async () => {
  const queue = new Queue({ maxCount: 1 });
  const available = queue.outputAvailable();
  queue.tryEnqueue('a');
  void queue.enqueue('b');
  const empty = track(queue.waitUntilEmpty());
  expect([await available, await queue.dequeue()]).toEqual([true, 'a']);
  await flush();
  expect([empty.status, queue.count]).toEqual(['pending', 1]);
  queue.tryDequeue();
  await flush();
  expect(empty.status).toBe('granted');
});

describe('completeAdding', () => {
  it('rejects blocked and later producers, and lets consumers drain', async () => {
    const queue = new Queue({ maxCount: 1, items: ['a'], name: 'jobs' });
    const error = new QueueCompletedError(
      'Adding to AsyncProducerConsumerQueue "jobs" is completed',
    );
    const blocked = queue.enqueue('b');
    queue.completeAdding();
    await expect(blocked).rejects.toThrow(error);
    expect([await queue.outputAvailable(), await queue.dequeue()]).toEqual([true, 'a']);
    expect([await queue.outputAvailable(), queue.tryEnqueue('c')]).toEqual([false, false]);
    await expect(queue.enqueue('c')).rejects.not.toHaveProperty('cause');
    await expect(queue.dequeue()).rejects.toThrow(error);
  });

  it.each([new Error('failed'), '', 0])('gives consumers %o after the last item', async (error) => {
    const queue = new Queue({ items: ['a'] });
    queue.completeAdding(error);
    queue.completeAdding(new Error('too late'));
    expect(await queue.dequeue()).toBe('a');
    await expect(queue.dequeue()).rejects.toBe(error);
    await expect(queue.dequeueMany(2)).rejects.toBe(error);
    await expect(queue.consume().next()).rejects.toBe(error);
    await expect(queue.enqueue('b')).rejects.toMatchObject({
      name: 'QueueCompletedError',
      cause: error,
    });
    await expect(queue.outputAvailable()).rejects.toBe(error);
  });

  it('fails a loop on `outputAvailable` after its last item, if the producer failed', async () => {
    const [queue, error, rows] = [new Queue(), new Error('failed'), []];
    const loop = async () => {
      while (await queue.outputAvailable()) rows.push(queue.tryDequeue().value);
    };
    const importing = loop();
    await queue.enqueue('a');
    queue.tryEnqueue('b');
    queue.completeAdding(error);
    await expect(importing).rejects.toBe(error);
    expect(rows).toEqual(['a', 'b']);
  });
});

it.each([
  [{ maxCount: 0 }, new RangeError('maxCount must be an integer from 1 to Infinity; got 0')],
  [
    { maxCount: 1, items: [1, 2] },
    new RangeError('maxCount must be at least the number of items, 2; got 1'),
  ],
  [{ items: 5 }, new TypeError('items must be iterable; got 5')],
  [{ items: null }, new TypeError('items must be iterable; got null')],
  [
    { whenFull: 'drop' },
    new RangeError('whenFull must be one of "wait", "drop-oldest", "drop-newest"; got "drop"'),
  ],
  [{ onDrop: true }, new TypeError('onDrop must be a function; got true')],
])('refuses %o', async (options, error) => {
  await expect(async () => new Queue(options)).rejects.toStrictEqual(error);
});

it('shows its state to util.inspect', () => {
  expect(inspect(new Queue({ maxCount: 4, items: [1] }), { breakLength: Infinity })).toBe(
    'AsyncProducerConsumerQueue { count: 1, maxCount: 4, isAddingCompleted: false, waiterCount: 0 }',
  );
});

it('rejects a consumer before it answers a later waiter, so that a race sees the error', async () => {
  const queue = new Queue();
  const race = Promise.race([queue.dequeue(), queue.outputAvailable()]);
  queue.completeAdding('failed');
  await expect(race).rejects.toBe('failed');
});
