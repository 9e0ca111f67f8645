// Maps that read a queue or another map through a user's generator.
import { Readable } from 'node:stream';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { collectGarbage, deferred, flush, track } from '../../../test/support/async.js';
import { mapAll, mapConcurrent } from './index.js';

afterEach(() => vi.useRealTimers());

const failure = new Error('failure');
const parse = (source) => mapConcurrent(source, String, { concurrency: 5 });

async function* filter(source, log = []) {
  try {
    for await (const item of source) if (`${item}` !== 'skip') yield item;
    log.push('saw every item');
  } catch (error) {
    log.push(error.name);
    throw error;
  } finally {
    log.push('closed');
  }
}

async function* afterSetUp(source) {
  await flush();
  yield* source;
}

/** Starts a last stage, whose calls all fail when the test says so. */
async function startLast(source, options?) {
  const work = deferred();
  const result = track(mapAll(source, () => work.promise, { concurrency: 4, ...options }));
  await flush();
  await flush();
  return Object.assign(result, { fail: () => (work.reject(failure), result.settled) });
}

describe.each([
  ['a filter of a map', (queue) => filter(parse(queue))],
  ['a filter of the queue', (queue) => filter(queue)],
  ['a filter of batches', (queue) => filter(queue.batches(1))],
  ['two filters', (queue) => filter(filter(parse(queue)))],
  ['filters on both sides of a map', (queue) => filter(parse(filter(queue)))],
  ['a generator that first sets up', (queue) => afterSetUp(parse(queue))],
])('through %s', (_, through) => {
  test.each([1, 4])(
    'no job is taken once the last stage has failed, with %i at once',
    async (concurrency) => {
      const queue = new AsyncProducerConsumerQueue({ items: ['skip', 'bad'] });
      const last = await startLast(through(queue), { concurrency });
      await last.fail();
      for (let i = 0; i < 20; i++) await queue.enqueue(i);
      await flush();
      expect([last.reason, queue.count, queue.waiterCount]).toEqual([failure, 20, 0]);
    },
  );

  test('every item arrives if nothing fails', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: ['a', 'b'] });
    queue.completeAdding();
    expect(await mapAll(through(queue), String, { concurrency: 2 })).toEqual(['a', 'b']);
  });

  test('the producer’s error arrives', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: ['a'] });
    queue.completeAdding(failure);
    await expect(mapAll(through(queue), String, { concurrency: 2 })).rejects.toBe(failure);
  });
});

test('the generator is told of a stop by an error, and of the end by none', async () => {
  const [stopped, ended] = [[], []];
  const queue = new AsyncProducerConsumerQueue({ items: ['bad'] });
  await (await startLast(filter(parse(queue), stopped))).fail();
  await mapAll(filter(parse(['a']), ended), String, { concurrency: 1 });
  expect(stopped).toEqual(['AbortError', 'closed']);
  expect(ended).toEqual(['saw every item', 'closed']);
});

test('an abort reaches the earlier map’s calls at once, and they end before its source closes', async () => {
  const [controller, slow, signals] = [new AbortController(), deferred(), []];
  function* source() {
    try {
      yield* [1, 2];
    } finally {
      signals.push('closed');
    }
  }
  const fn = (_, signal) => (signals.push(signal), slow.promise);
  const first = mapConcurrent(source(), fn, { concurrency: 1 });
  const last = await startLast(filter(first), { signal: controller.signal });
  controller.abort(failure);
  expect(signals[0].aborted).toBe(true);
  await flush();
  expect([last.status, signals.length]).toEqual(['pending', 1]);
  slow.resolve();
  await last.settled;
  expect([last.reason, signals[1]]).toEqual([failure, 'closed']);
});

test('a loop that is left gets the error from closing the first source', async () => {
  const next = () => ({ value: 1, done: false });
  const source = { [Symbol.iterator]: () => ({ next, return: () => JSON.parse('{') }) };
  const log = [];
  const results = parse(filter(parse(source), log));
  await results.next();
  await expect(results.return()).rejects.toThrow(SyntaxError);
  expect(log.at(-1)).toBe('closed');
});

test('a map that a generator reads without a loop stays open', async () => {
  const shared = parse(['a', 'b']);
  async function* takeOne() {
    yield (await shared.next()).value;
  }
  await (await startLast(takeOne(), { concurrency: 1 })).fail();
  expect(await shared.next()).toEqual({ value: 'b', done: false });
});

test('a loop in a call of the earlier map is no part of the chain', async () => {
  const side = new AsyncProducerConsumerQueue();
  const readOne = async () => {
    for await (const item of side) return item;
  };
  let call;
  const first = mapConcurrent([1], () => (call = readOne()), { concurrency: 1 });
  const controller = new AbortController();
  const last = await startLast(filter(first), { signal: controller.signal });
  controller.abort();
  await side.enqueue('a');
  await last.settled;
  expect(await call).toBe('a');
});

test('a generator that reads ahead causes no unhandled rejection', async () => {
  const queue = new AsyncProducerConsumerQueue({ items: ['bad'] });
  async function* readAhead() {
    const iterator = parse(queue)[Symbol.asyncIterator]();
    const first = iterator.next();
    void iterator.next();
    yield (await first).value;
  }
  const last = await startLast(readAhead(), { concurrency: 1 });
  await last.fail();
  await flush();
  expect([last.reason, queue.waiterCount]).toEqual([failure, 0]);
});

test.each([
  ['has ended', ['a'], false],
  ['was left', ['a', 'b'], true],
  ['has failed', [Object.create(null)], false],
])('the later map does not keep an earlier one that %s', async (_, items, leaves) => {
  let reference;
  async function consume() {
    const stage = parse(items);
    reference = new WeakRef(stage);
    for await (const _item of stage) if (leaves) break;
  }
  const end = deferred();
  async function* source() {
    await consume().catch(() => {});
    yield await end.promise;
  }
  const running = mapAll(source(), String, { concurrency: 1 });
  await collectGarbage();
  expect(reference.deref()).toBeUndefined();
  end.resolve('end');
  expect(await running).toEqual(['end']);
});

test.each([[[]], [['after']]])(
  'a loop that the generator merely started outlives the map: %j',
  async (lines) => {
    const [logs, written, page] = [new AsyncProducerConsumerQueue(), [], deferred()];
    const write = async () => {
      for await (const line of logs) written.push(line);
    };
    let writer;
    async function* pages() {
      writer = write();
      yield 'first';
      yield await page.promise;
    }
    const last = await startLast(pages());
    const stopped = last.fail();
    await flush();
    page.resolve('second');
    await stopped;
    for (const line of lines) await logs.enqueue(line);
    logs.completeAdding();
    await writer;
    expect(written).toEqual(lines);
  },
);

test('a generator that retries after every error is not made to spin', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const first = parse(new AsyncProducerConsumerQueue({ items: ['bad'] }));
  let retryCount = 0;
  async function* retrying() {
    while (retryCount < 1000) {
      try {
        for await (const item of first) yield item;
      } catch {
        retryCount++;
      }
    }
  }
  const last = await startLast(retrying());
  void last.fail();
  await flush();
  await vi.advanceTimersByTimeAsync(100);
  await last.settled;
  expect([last.reason, retryCount]).toEqual([failure, 1]);
});

test('a generator that merges two maps stops them both', async () => {
  const queues = [
    new AsyncProducerConsumerQueue({ items: ['bad'] }),
    new AsyncProducerConsumerQueue(),
  ];
  async function* firstOfEither() {
    const reads = queues.map((queue) => parse(queue)[Symbol.asyncIterator]().next());
    yield (await Promise.race(reads)).value;
  }
  await (await startLast(firstOfEither(), { concurrency: 1 })).fail();
  for (const queue of queues) await queue.enqueue('job');
  expect(queues.map(({ count }) => count)).toEqual([1, 1]);
});

test('a stream over a queue gets no error of ours, which nothing might be listening for', async () => {
  const stream = Readable.from(new AsyncProducerConsumerQueue());
  const errors = [];
  stream.on('error', (error) => errors.push(error));
  const piped = new Readable({ objectMode: true, read: () => void stream.read() });
  const controller = new AbortController();
  const last = await startLast(piped, { signal: controller.signal });
  controller.abort(failure);
  await last.settled;
  await flush();
  expect([last.reason, errors]).toEqual([failure, []]);
});
