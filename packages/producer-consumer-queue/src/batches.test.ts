import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import { AsyncCollection, AsyncProducerConsumerQueue as Queue, stackStore } from './index.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

const DONE = { value: undefined, done: true };

async function drain(batches, into = []) {
  for await (const batch of batches) into.push(batch);
  return into;
}

it('gives 1 to `max` items at a time, and ends with the queue', async () => {
  const stack = new AsyncCollection(stackStore(), { items: [1, 2, 3] });
  stack.completeAdding();
  expect(await drain(stack.batches(2))).toEqual([[3, 2], [1]]);
});

it.each([0, 50])('throws the queue’s error after the last items, linger %i', async (linger) => {
  const queue = new Queue({ items: [1, 2, 3] });
  const seen = [];
  const loop = drain(queue.batches(2, { linger }), seen);
  await flush();
  queue.completeAdding('truncated');
  await expect(loop).rejects.toBe('truncated');
  expect([seen, vi.getTimerCount()]).toEqual([[[1, 2], [3]], 0]);
});

it('lingers anew for each batch', async () => {
  const queue = new Queue();
  const seen = [];
  track(drain(queue.batches(5, { linger: 10 }), seen));
  for (const item of [1, 2, 3, 4]) {
    queue.tryEnqueue(item);
    await vi.advanceTimersByTimeAsync(6);
  }
  expect(seen).toEqual([
    [1, 2],
    [3, 4],
  ]);
});

it('shares the items among several consumers, which all end cleanly', async () => {
  const queue = new Queue({ maxCount: 4 });
  const loops = [1, 2, 3].map(() => drain(queue.batches(3, { linger: 10 })));
  const items = Array.from({ length: 20 }, (_, i) => i);
  for (const item of items) await queue.enqueue(item);
  queue.completeAdding();
  const seen = await Promise.all(loops);
  expect(seen.flat(2).toSorted((a, b) => a - b)).toEqual(items);
});

it('leaves in the queue what it lingered over, when the loop is left', async () => {
  const queue = new Queue({ items: ['a'] });
  const batches = queue.batches(2, { linger: 10 });
  const step = batches.next();
  expect([await batches.return(), await step]).toEqual([DONE, DONE]);
  expect([queue.tryDequeue(), queue.isAddingCompleted]).toEqual([{ value: 'a' }, false]);
  expect(vi.getTimerCount()).toBe(0);
});

it.each([
  [[0], /^max must be an integer from 1 /],
  [[], /^max must be /],
  [[2, { linger: -1 }], /^linger must be /],
  [[2, 20], /^options must be /],
])('throws from the loop for %j, and takes nothing', async (args, message) => {
  const queue = new Queue({ items: ['a'] });
  await expect(drain(queue.batches(...args))).rejects.toThrow(message);
  expect(queue.count).toBe(1);
});
