import { describe, expect, it } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import {
  AsyncCollection,
  AsyncProducerConsumerQueue as Queue,
  byPriority,
  dequeueFromAny,
  QueueCompletedError,
  TooManyWaitersError,
} from './index.js';

it('takes from the first queue that has an item', async () => {
  const queues = [
    new Queue({ maxWaiters: 0 }),
    new Queue({ items: ['a'] }),
    new Queue({ items: ['b'] }),
  ];
  const { queue, value } = await dequeueFromAny(queues.values());
  expect([queues.indexOf(queue), value, queues[2].count]).toEqual([1, 'a', 1]);
});

it('takes exactly one item when several arrive in one tick', async () => {
  const [a, b] = [new Queue(), new Queue()];
  const taken = dequeueFromAny([a, b, b]);
  b.tryEnqueue('first');
  expect([a.waiterCount, b.waiterCount]).toEqual([0, 0]);
  a.tryEnqueue('second');
  expect([(await taken).value, a.count]).toEqual(['first', 1]);
});

it('rejects once all are completed and empty, with the first error if there is one', async () => {
  const [a, b, c] = [new Queue(), new Queue(), new Queue()];
  const taken = dequeueFromAny([a, b, c]);
  a.completeAdding();
  c.completeAdding('first');
  b.completeAdding('second');
  await expect(taken).rejects.toBe('first');
  const error = new QueueCompletedError('Every queue is completed');
  await expect(dequeueFromAny([a])).rejects.toThrow(error);
  await expect(dequeueFromAny([])).rejects.toThrow(error);
  await expect(dequeueFromAny([], { signal: AbortSignal.abort('stop') })).rejects.toBe('stop');
});

it('leaves every queue when one refuses it, cancels it or fails', async () => {
  const open = new Queue();
  const refused = dequeueFromAny([open, new Queue({ maxWaiters: 0 })]);
  expect(open.waiterCount).toBe(0);
  await expect(refused).rejects.toThrow(TooManyWaitersError);

  const store = {
    size: 0,
    add: () => store.size++,
    take() {
      throw 'failed';
    },
  };
  const other = new AsyncCollection(store);
  for (const [end, reason] of [
    [() => other.cancelWaiters('cancelled'), 'cancelled'],
    [() => other.tryEnqueue('a'), 'failed'],
  ]) {
    const taken = dequeueFromAny([open, other]);
    end();
    expect(open.waiterCount).toBe(0);
    await expect(taken).rejects.toBe(reason);
  }
});

it('tells of no output that it takes, when an aborted rival leaves meanwhile', async () => {
  const [a, b] = [new Queue(), new Queue()];
  const controller = new AbortController();
  controller.signal.addEventListener('abort', () => a.tryEnqueue('item'));
  const available = a.outputAvailable();
  const taken = dequeueFromAny([a, b]);
  const rival = dequeueFromAny([a, b], { signal: controller.signal });
  controller.abort('stop');
  a.completeAdding();
  await expect(rival).rejects.toBe('stop');
  expect((await taken).value).toBe('item');
  expect(await available).toBe(false);
});

it('takes a `priority` only if every queue has an order', async () => {
  const ordered = new Queue({ order: byPriority, items: ['a'] });
  await expect(dequeueFromAny([ordered, new Queue()], { priority: 1 })).rejects.toThrow(
    /^priority/,
  );
  expect((await dequeueFromAny([ordered], { priority: 1 })).value).toBe('a');
});

it.each([
  [undefined, 'queues must be an iterable of queues; got undefined'],
  [new Queue(), 'queues must be an iterable of queues; got [object AsyncProducerConsumerQueue]'],
  [[null], 'each of queues must be a queue or a collection; got null'],
  [[[]], 'each of queues must be a queue or a collection; got [object Array]'],
])('refuses %o', async (queues, message) => {
  await expect(dequeueFromAny(queues)).rejects.toThrow(message);
});

describe('a long chain of calls on overlapping queues', () => {
  const COUNT = 5000;
  const ringOf = () => Array.from({ length: COUNT }, () => new Queue<number>());
  const pairsOf = (queues) => queues.map((own, i) => [own, queues[(i + 1) % COUNT]]);

  it('rejects every call when their one signal aborts', async () => {
    const queues = ringOf();
    const controller = new AbortController();
    const calls = pairsOf(queues).map((pair) =>
      dequeueFromAny(pair, { signal: controller.signal }),
    );
    controller.abort('stop');
    expect(queues.filter((queue) => queue.waiterCount > 0)).toEqual([]);
    expect(await Promise.allSettled(calls)).toEqual(
      Array(COUNT).fill({ status: 'rejected', reason: 'stop' }),
    );
  });

  it('gives each item to one call when the batches that stood before them abort', async () => {
    const queues = ringOf();
    const controller = new AbortController();
    queues.forEach((queue, item) => {
      queue.tryEnqueue(item);
      queue.dequeueMany(2, { linger: 60_000, signal: controller.signal }).catch(() => {});
    });
    const calls = pairsOf(queues).map((pair) => track(dequeueFromAny(pair)));
    controller.abort();
    await flush();
    const taken = calls.flatMap(({ value }) => value?.value ?? []);
    const left = queues.flatMap((queue) => queue.tryDequeue()?.value ?? []);
    expect(taken.length).toBeGreaterThan(COUNT / 2);
    expect([...taken, ...left].sort((a, b) => a - b)).toEqual([...queues.keys()]);
    expect(calls.filter(({ status }) => status === 'rejected')).toEqual([]);
  });
});

it('takes one item only, when one abort frees items in two of its queues', async () => {
  const controller = new AbortController();
  const queues = ['a', 'b', 'c'].map((item) => new Queue({ items: [item] }));
  for (const queue of queues) {
    queue.dequeueMany(2, { linger: 60_000, signal: controller.signal }).catch(() => {});
  }
  const calls = [dequeueFromAny(queues), dequeueFromAny(queues.slice(1))];
  controller.abort();
  expect((await Promise.all(calls)).map(({ value }) => value)).toEqual(['a', 'b']);
  expect([queues[2].tryDequeue(), queues[2].waiterCount]).toEqual([{ value: 'c' }, 0]);
});
