import { expect, it } from 'vitest';
import { jsonCodec, QueueCompletedError, SharedProducerConsumerQueue, utf8Codec } from './index.js';

const strings = (options?) => new SharedProducerConsumerQueue({ ...options, codec: utf8Codec });

it('refuses an item that is too large or of the wrong type, and adds nothing', async () => {
  const queue = strings({ maxItemBytes: 3 });
  await expect(queue.enqueue('éé')).rejects.toThrow(/at most maxItemBytes, 3; got 4/);
  expect(() => queue.tryEnqueue('long')).toThrow(RangeError);
  expect(() => queue.enqueueSync(1 as any)).toThrow(TypeError);
  expect(() => new SharedProducerConsumerQueue().tryEnqueue('a' as any)).toThrow(/Uint8Array/);
  expect(() => jsonCodec.encode(undefined)).toThrow(/JSON/);
  expect(queue.count).toBe(0);
});

it.each([
  [{ maxCount: 0 }, /maxCount/],
  [{ maxCount: Infinity }, /maxCount/],
  [{ maxItemBytes: -1 }, /maxItemBytes/],
  [{ maxCount: 2 ** 20, maxItemBytes: 2 ** 20 }, /2 GiB/],
  [{ codec: {} }, /codec.encode/],
  [{ items: 5 }, /items/],
  [{ maxCount: 1, items: [new Uint8Array(), new Uint8Array()] }, /number of items/],
  [{ whenFull: 'drop-oldest' }, /whenFull/],
])('refuses the options %j', (options, message) => {
  expect(() => new SharedProducerConsumerQueue(options as any)).toThrow(message);
});

it('keeps empty items and a leading byte-order mark', () => {
  const items = ['', '\uFEFFa', '😀'];
  const queue = strings({ items });
  queue.completeAdding();
  expect([...queue.consumeSync()]).toEqual(items);
});

it('copies the item of a producer that has to wait', async () => {
  const item = Buffer.from([1]);
  const queue = new SharedProducerConsumerQueue({ maxCount: 1, items: [item] });
  const added = queue.enqueue(item.fill(2));
  item.fill(3);
  expect([...queue.dequeueSync(), ...queue.dequeueSync()]).toEqual([1, 2]);
  expect(await added).toBeUndefined();
});

it('gives dequeue i item i through one cell', async () => {
  const queue = new SharedProducerConsumerQueue({ maxCount: 1, codec: jsonCodec });
  const numbers = Array.from({ length: 100 }, (_, i) => i);
  const dequeues = numbers.map(() => queue.dequeue());
  await Promise.all(numbers.map((i) => queue.enqueue(i)));
  expect(await Promise.all(dequeues)).toEqual(numbers);
});

it('keeps order and count when its laps wrap around', () => {
  // So many threads leave 19 bits for laps.
  const queue = new SharedProducerConsumerQueue({ maxCount: 2, maxItemBytes: 1, maxThreads: 1024 });
  const item = new Uint8Array(1);
  let faults = 0;
  queue.enqueueSync(item);
  for (let i = 1; i < 2 ** 20 + 10; i++) {
    queue.enqueueSync(item.fill(i));
    if (queue.count !== 2 || queue.dequeueSync()[0] !== ((i - 1) & 255)) faults++;
  }
  expect(faults).toBe(0);
});

it('once completed, rejects producers and lets consumers drain, then gives them the error', async () => {
  const queue = strings({ maxCount: 1, items: ['a'] });
  const [blocked, error] = [queue.enqueue('b'), new Error('failed')];
  queue.completeAdding(error);
  queue.completeAdding();
  await expect(blocked).rejects.toThrow(QueueCompletedError);
  expect([queue.isAddingCompleted, queue.tryEnqueue('c'), queue.count]).toEqual([true, false, 1]);
  expect([queue.outputAvailableSync(), queue.tryDequeue()]).toEqual([true, { value: 'a' }]);
  expect(queue.tryDequeue()).toBeUndefined();
  await expect(queue.outputAvailable()).rejects.toBe(error);
  expect(() => queue.outputAvailableSync()).toThrow(error);
  await expect(queue.dequeue()).rejects.toBe(error);
  await expect(queue.consume().next()).rejects.toBe(error);
});

it('has no output once it is completed without an error', async () => {
  const queue = strings();
  const waiting = queue.outputAvailable();
  queue.completeAdding();
  expect([await waiting, queue.outputAvailableSync()]).toEqual([false, false]);
});

it('withdraws pending reads when a loop is left', async () => {
  const queue = strings();
  const consumer = queue[Symbol.asyncIterator]();
  const steps = [consumer.next(), consumer.next()];
  await consumer.return();
  queue.tryEnqueue('kept');
  steps.push(consumer.next());
  expect((await Promise.all(steps)).map(({ done }) => done)).toEqual([true, true, true]);
  expect(queue.count).toBe(1);
});

it('has one line of waiters on a thread, and closes once, however many objects it has', async () => {
  const queue = strings({ maxWaiters: 2 });
  const other = SharedProducerConsumerQueue.from(queue.handle, { codec: jsonCodec });
  const waits = [other.dequeue(), queue.dequeue()];
  expect([queue.waiterCount, other.waiterCount]).toEqual([2, 2]);
  await expect(other.dequeue()).rejects.toThrow(/maxWaiters/);
  queue.tryEnqueue('1');
  other.close();
  expect(await waits[0]).toBe(1);
  await expect(waits[1]).rejects.toThrow(/was closed/);
  expect(() => queue.tryDequeue()).toThrow(/is closed/);
});

it('reads with another codec, and loses only the item that fails to decode', async () => {
  const queue = strings({ items: ['{', '1'], maxThreads: 1 });
  const parsed = SharedProducerConsumerQueue.from(queue.handle, { codec: jsonCodec });
  await expect(parsed.dequeue()).rejects.toThrow(SyntaxError);
  expect(await parsed.dequeue()).toBe(1);
});

it('names a codec that gives no bytes, and adds nothing', async () => {
  const codec: any = { encode: (item) => item, decode: (bytes) => bytes };
  const queue = new SharedProducerConsumerQueue({ codec });
  await expect(queue.enqueue('text')).rejects.toThrow(/codec.encode\(\) must be a Uint8Array/);
  expect(queue.count).toBe(0);
});

it('takes a failure that is no object', async () => {
  const queue = new SharedProducerConsumerQueue();
  queue.completeAdding('disk full');
  await expect(queue.dequeue()).rejects.toBe('disk full');
});
