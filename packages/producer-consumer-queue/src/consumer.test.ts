import { once } from 'node:events';
import { Readable } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { collectGarbage, flush, track } from '../../../test/support/async.js';
import { AsyncProducerConsumerQueue as Queue, TimeoutError } from './index.js';

const DONE = { value: undefined, done: true };

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

it('leaving a loop early loses no item and leaves the queue open', async () => {
  const queue = new Queue({ items: ['a', 'b'] });
  for await (const item of queue.consume()) if (item === 'a') break;
  expect([queue.isAddingCompleted, await queue.dequeue()]).toEqual([false, 'b']);
});

it('`return` withdraws pending reads, keeps a granted one, and is final', async () => {
  const queue = new Queue();
  const iterator = queue.consume();
  const steps = [iterator.next(), iterator.next(), iterator.next()];
  queue.tryEnqueue('a');
  steps.push(iterator.return());
  queue.tryEnqueue('b');
  steps.push(iterator.next());
  expect(await Promise.all(steps)).toEqual([{ value: 'a', done: false }, DONE, DONE, DONE, DONE]);
  expect(queue.count).toBe(1);
});

it('a long-lived iterator keeps no item that it has given out', async () => {
  const queue = new Queue();
  const iterator = queue.consume();
  const item = iterator.next().then(({ value }) => new WeakRef(value));
  queue.tryEnqueue({});
  await collectGarbage();
  expect([(await item).deref(), await iterator.return()]).toEqual([undefined, DONE]);
});

it('`consume` applies its timeout to each item', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const queue = new Queue();
  const loop = track(collect(queue.consume({ timeout: 10 })));
  for (const item of ['a', 'b', 'c']) {
    vi.advanceTimersByTime(9);
    queue.tryEnqueue(item);
    await flush();
  }
  expect(loop.status).toBe('pending');
  vi.advanceTimersByTime(10);
  await flush();
  expect(loop.reason).toBeInstanceOf(TimeoutError);
});

describe.each([
  ['for await', (queue) => queue],
  ['Readable.from', (queue) => Readable.from(queue)],
  ['ReadableStream.from', (queue) => ReadableStream.from(queue)],
])('%s', (_, wrap) => {
  it('gets every item, and ends with the queue', async () => {
    const queue = new Queue({ maxCount: 1 });
    const items = collect(wrap(queue));
    for (const item of [1, 2, 3]) await queue.enqueue(item);
    queue.completeAdding();
    expect(await items).toEqual([1, 2, 3]);
  });

  it('fails with the queue’s error', async () => {
    const queue = new Queue();
    const error = new Error('failed');
    const items = collect(wrap(queue));
    queue.completeAdding(error);
    await expect(items).rejects.toBe(error);
  });
});

it('destroying a Node stream withdraws its read', async () => {
  const queue = new Queue();
  const stream = Readable.from(queue).resume();
  await flush();
  expect(queue.waiterCount).toBe(1);
  await once(stream.destroy(), 'close');
  queue.tryEnqueue('a');
  expect([queue.waiterCount, queue.count]).toEqual([0, 1]);
});

it('cancelling a web stream withdraws its read', async () => {
  const queue = new Queue();
  const reader = ReadableStream.from(queue).getReader();
  const read = reader.read();
  await flush();
  expect(queue.waiterCount).toBe(1);
  await reader.cancel();
  queue.tryEnqueue('a');
  expect([await read, queue.count]).toEqual([DONE, 1]);
});
