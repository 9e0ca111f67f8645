import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import {
  AsyncProducerConsumerQueue as Queue,
  byPriority,
  dequeueFromAny,
  lifo,
  TimeoutError,
} from './index.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

it('counts from the first item, not from the call or a later item', async () => {
  const queue = new Queue();
  const batch = queue.dequeueMany(3, { linger: 10 });
  vi.advanceTimersByTime(100);
  queue.tryEnqueue('a');
  vi.advanceTimersByTime(9);
  queue.tryEnqueue('b');
  expect(queue.count).toBe(2);
  vi.advanceTimersByTime(1);
  expect([queue.count, await batch]).toEqual([0, ['a', 'b']]);
});

it.each([
  ['a whole batch', { max: 2 }, (queue) => queue.tryEnqueue('b'), ['a', 'b']],
  ['a full queue', { maxCount: 2 }, (queue) => queue.tryEnqueue('b'), ['a', 'b']],
  ['a completed queue', {}, (queue) => queue.completeAdding('error'), ['a']],
])('ends early at %s', async (_, { max = 5, maxCount }, act, expected) => {
  const queue = new Queue({ items: ['a'], maxCount });
  const batch = queue.dequeueMany(max, { linger: 10 });
  act(queue);
  expect([await batch, vi.getTimerCount()]).toEqual([expected, 0]);
});

it('keeps its items from later consumers until it is cancelled', async () => {
  const [queue, other] = [new Queue({ items: ['a'] }), new Queue({ items: ['other'] })];
  const controller = new AbortController();
  track(queue.dequeueMany(5, { linger: 10, signal: controller.signal }));
  const available = track(queue.outputAvailable());
  expect((await dequeueFromAny([queue, other])).value).toBe('other');
  await flush();
  expect([queue.tryDequeue(), available.status]).toEqual([undefined, 'pending']);
  controller.abort();
  await flush();
  expect([available.value, queue.tryDequeue(), vi.getTimerCount()]).toEqual([
    true,
    { value: 'a' },
    0,
  ]);
});

it('serves everyone if it is aborted together with a read that leaves first', async () => {
  const queue = new Queue({ order: byPriority });
  const controller = new AbortController();
  const { signal } = controller;
  track(queue.dequeue({ signal }));
  track(queue.dequeueMany(5, { linger: 10, signal, priority: 1 }));
  const next = queue.dequeue();
  queue.tryEnqueue('a');
  const empty = queue.waitUntilEmpty();
  controller.abort();
  expect([queue.waiterCount, await next, await empty]).toEqual([0, 'a', undefined]);
});

it('lingers anew if an order let another read take its item', async () => {
  const queue = new Queue({ order: byPriority, items: ['a'] });
  const batch = queue.dequeueMany(2, { linger: 10 });
  await queue.dequeue({ priority: 1 });
  vi.advanceTimersByTime(10);
  for (const item of ['b', 'c']) queue.tryEnqueue(item);
  expect(await batch).toEqual(['b', 'c']);
});

it.each([-1, NaN, '5', null])('refuses a linger of %o, and takes nothing', async (linger) => {
  const queue = new Queue({ items: ['a'] });
  await expect(queue.dequeueMany(1, { linger })).rejects.toThrow(/^linger must be 0 or more ms/);
  expect(queue.count).toBe(1);
});

it('tells of no output that a waiting consumer takes, when it is completed in an abort', async () => {
  const queue = new Queue({ order: lifo });
  const controller = new AbortController();
  controller.signal.addEventListener('abort', () => queue.completeAdding());
  const waits = [queue.dequeue(), queue.outputAvailable()];
  const lingering = queue.dequeueMany(2, { linger: 15, signal: controller.signal });
  queue.tryEnqueue('item');
  controller.abort('stop');
  await expect(lingering).rejects.toBe('stop');
  expect(await Promise.all(waits)).toEqual(['item', false]);
});

describe.each([
  ['dequeueMany', (queue, options) => queue.dequeueMany(100, options)],
  ['batches', async (queue, options) => (await queue.batches(100, options).next()).value],
])('the timeout of a lingering %s', (_, read) => {
  it.each([
    ['its own', {}, { timeout: 1000 }],
    ['the queue’s', { timeout: 1000 }, {}],
  ])('gives the items that there are, if it is %s', async (_, ofQueue, ofWait) => {
    const queue = new Queue(ofQueue);
    const batch = read(queue, { linger: 500, ...ofWait });
    vi.advanceTimersByTime(700);
    queue.tryEnqueue('a');
    const empty = queue.waitUntilEmpty();
    vi.advanceTimersByTime(299);
    expect(queue.count).toBe(1);
    vi.advanceTimersByTime(1);
    expect([queue.waiterCount, vi.getTimerCount()]).toEqual([0, 0]);
    expect([await batch, await empty]).toEqual([['a'], undefined]);
  });

  it.each([
    ['its own', {}, { timeout: 0 }],
    ['the queue’s', { timeout: 0 }, {}],
  ])('gives them at once, if it is %s and 0', async (_, ofQueue, ofWait) => {
    const queue = new Queue({ items: ['a'], ...ofQueue });
    expect(await read(queue, { linger: 500, ...ofWait })).toEqual(['a']);
    await expect(read(queue, { linger: 500, ...ofWait })).rejects.toThrow(TimeoutError);
  });

  it('rejects it if there is no item', async () => {
    const batch = read(new Queue(), { linger: 500, timeout: 100 });
    vi.advanceTimersByTime(100);
    await expect(batch).rejects.toThrow(TimeoutError);
  });

  it('rejects it if the items are kept for a read ahead of it', async () => {
    const queue = new Queue({ items: ['a'] });
    const ahead = read(queue, { linger: 500 });
    const behind = read(queue, { linger: 500, timeout: 100 });
    vi.advanceTimersByTime(100);
    await expect(behind).rejects.toThrow(TimeoutError);
    vi.advanceTimersByTime(400);
    expect([await ahead, vi.getTimerCount()]).toEqual([['a'], 0]);
  });
});
