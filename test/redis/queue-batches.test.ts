// `processBatches`, which shares everything but the grouping with `process`.
import { describe, expect, it, vi } from 'vitest';
import { deferred, track } from '../support/async.js';
import { collect, counts, filled, LONG, range } from './support/queues.js';
import { abortOf, freezeFor } from './support/world.js';

const error = new Error('No good');
const quietly = { onError() {} };
const failedValues = async (queue) => (await collect(queue.failed())).map(({ value }) => value);

/** Runs `processBatches` until the queue is idle, failing each batch that has 'bad'. */
async function batchesOf(queue, max, options?) {
  const batches = [];
  const insert = (batch) => {
    batches.push(batch);
    if (batch.includes('bad')) throw error;
  };
  await queue.processBatches(max, insert, { untilIdle: true, ...quietly, ...options });
  return batches;
}

it.each(['ioredis', 'redis'])('fills batches larger than one reply, on %s', async (library) => {
  const { queue } = await filled(range(2700), undefined, library);
  const batches = await batchesOf(queue, 1200);
  expect(batches.map(({ length }) => length)).toEqual([1200, 1200, 300]);
  expect(batches.flat()).toEqual(range(2700));
  expect(await queue.status()).toMatchObject(counts(0));
});

it('fills a batch of large items, and takes a size of Infinity', async () => {
  const { queue } = await filled(range(40).map(() => 'x'.repeat(100_000)));
  const batches = await batchesOf(queue, Infinity, { concurrency: Infinity });
  expect(batches.map(({ length }) => length)).toEqual([40]);
});

it('holds no more than its calls can take, and acknowledges each batch as a whole', async () => {
  const { queue } = await filled(range(25));
  await queue.completeAdding();
  const gates = [];
  const insert = () => gates[gates.push(deferred()) - 1].promise;
  const done = queue.processBatches(10, insert, { concurrency: 2 });
  await expect.poll(() => gates.length).toBe(2);
  expect(await queue.status()).toMatchObject(counts(5, 20));
  gates[1].resolve();
  await expect.poll(() => gates.length).toBe(3);
  expect(await queue.status()).toMatchObject(counts(0, 15));
  for (const gate of gates) gate.resolve();
  await done;
});

it('refuses bad arguments', async () => {
  const { queue } = await filled([1]);
  await expect(queue.processBatches(0, () => {})).rejects.toThrow(/^max must be/);
  await expect(queue.processBatches(2, 'fn' as any)).rejects.toThrow(/^fn must be/);
  await expect(queue.processBatches(2, () => {}, { linger: -1 })).rejects.toThrow(/^linger/);
  expect(await queue.status()).toMatchObject(counts(1));
});

describe('linger', () => {
  async function lingering(items, queueOptions?, options?) {
    const { world, queue } = await filled(items, queueOptions);
    const [batches, stop] = [[], new AbortController()];
    const consumer = await world.open(queueOptions);
    const outcome = track(
      consumer.processBatches(3, (batch) => batches.push(batch), {
        linger: Infinity,
        signal: stop.signal,
        ...options,
      }),
    );
    await world.untilInLine('consumers', 1);
    return { world, queue, batches, stop, outcome };
  }

  it('waits for a full batch, or for the end of adding', async () => {
    const { queue, batches, outcome } = await lingering([1]);
    for (const item of [2, 3, 4]) await queue.enqueue(item);
    await expect.poll(() => queue.status()).toMatchObject(counts(0, 1));
    expect(batches).toEqual([[1, 2, 3]]);
    await queue.completeAdding();
    await outcome.settled;
    expect([outcome.status, batches]).toEqual(['granted', [[1, 2, 3], [4]]]);
  });

  it('ends when the queue is full, because no more can come', async () => {
    const { queue, batches } = await lingering([1], { maxCount: 2 });
    await queue.enqueue(2);
    await expect.poll(() => batches).toEqual([[1, 2]]);
  });

  it('ends after its time', async () => {
    const { queue, batches } = await lingering([], undefined, { linger: 200 });
    const before = performance.now();
    await queue.enqueue(1);
    await expect.poll(() => batches, { interval: 5 }).toEqual([[1]]);
    expect(performance.now() - before).toBeGreaterThanOrEqual(199);
  });

  it('gives its items back, with all their attempts, when it is cancelled', async () => {
    const { queue, batches, stop, outcome } = await lingering([1, 2]);
    stop.abort(error);
    await outcome.settled;
    expect([outcome.reason, batches]).toEqual([error, []]);
    expect(await queue.status()).toMatchObject(counts(2));
    expect(await queue.receive()).toMatchObject({ value: 1, attempt: 1 });
  });

  it('starts no item whose lease ran out meanwhile', async () => {
    const { queue, batches } = await lingering([1], { lease: 300, maxAttempts: 1 });
    freezeFor(400);
    await expect.poll(() => queue.status()).toMatchObject(counts(0, 0, 1));
    await Promise.all([2, 3].map((item) => queue.enqueue(item)));
    await expect.poll(() => batches).toEqual([[2, 3]]);
  });
});

describe('a batch that fails', () => {
  it('uses one attempt of each item, and goes to onError as it was taken', async () => {
    const { world, queue } = await filled([1, 2], { retryDelay: LONG });
    const [onError, stop] = [vi.fn(), new AbortController()];
    const insert = (batch) => {
      batch.pop();
      throw error;
    };
    const outcome = track(queue.processBatches(5, insert, { onError, signal: stop.signal }));
    await expect.poll(world.delays).toHaveLength(1);
    stop.abort();
    await outcome.settled;
    expect(onError.mock.calls).toEqual([[error, [1, 2]]]);
    await world.endDelays();
    expect(await Promise.all([queue.receive(), queue.receive()])).toMatchObject([
      { value: 1, attempt: 2 },
      { value: 2, attempt: 2 },
    ]);
  });

  it.each([
    [2, 1, 0],
    [2, 3, 20],
    [3, 1, 20],
    [3, 3, 0],
  ])(
    'loses only its bad item, with %i attempts, %i at once and a delay of %i',
    async (maxAttempts, concurrency, retryDelay) => {
      const rows = range(900);
      const { queue } = await filled(rows.toSpliced(150, 0, 'bad' as any), {
        maxAttempts,
        retryDelay,
      });
      const batches = await batchesOf(queue, 300, { concurrency });
      const arrived = batches.filter((batch) => !batch.includes('bad')).flat();
      expect(concurrency === 1 ? arrived : arrived.toSorted((a, b) => a - b)).toEqual(rows);
      expect(await failedValues(queue)).toEqual(['bad']);
      // Each item of the first batch is retried by itself, and the other items are not.
      const alone = batches.filter(({ length }) => length === 1).flat();
      expect(alone).toEqual(expect.arrayContaining(range(299)));
      const sizes = batches.map(({ length }) => length).filter((length) => length > 1);
      expect(sizes).toEqual([300, 300, 300]);
    },
  );

  it('gives a retry to a consumer that is lingering over a batch', async () => {
    const { world, queue } = await filled(['retry', 1], { retryDelay: 0 });
    const held = await queue.receive();
    const gate = deferred();
    const batches = [];
    const insert = (batch) => (batches.push(batch), batch[0] === 1 && gate.promise);
    await queue.enqueue(2);
    const done = (await world.open()).processBatches(2, insert, {
      linger: Infinity,
      concurrency: 2,
    });
    await queue.enqueue(3);
    await expect.poll(() => queue.status()).toMatchObject(counts(0, 4));
    await held.fail();
    await expect.poll(() => batches).toEqual([[1, 2], ['retry'], [3]]);
    gate.resolve();
    await Promise.all([queue.completeAdding(), done]);
  });

  it('holds no retry that it has no call for', async () => {
    const { queue } = await filled(range(50), { retryDelay: 0 });
    const gate = deferred();
    let retryCount = 0;
    const insert = (batch) =>
      batch.length > 1 ? Promise.reject(error) : (retryCount++, gate.promise);
    const done = queue.processBatches(50, insert, { concurrency: 2, untilIdle: true, ...quietly });
    await expect.poll(() => retryCount).toBe(2);
    expect(await queue.status()).toMatchObject(counts(48, 2));
    gate.resolve();
    await done;
  });

  it('is set aside by shouldRetry only one item at a time, with no delay', async () => {
    const { queue } = await filled([1, 'bad', 2], { retryDelay: LONG });
    const batches = await batchesOf(queue, 5, { shouldRetry: () => false });
    expect(batches).toEqual([[1, 'bad', 2], [1], ['bad'], [2]]);
    expect(await failedValues(queue)).toEqual(['bad']);
  });

  it('keeps its attempts if it fails after the abort', async () => {
    const { queue } = await filled([1, 2]);
    const stop = new AbortController();
    const insert = () => (stop.abort(error), Promise.reject(new Error('Stopped')));
    await expect(queue.processBatches(5, insert, { signal: stop.signal, ...quietly })).rejects.toBe(
      error,
    );
    expect(await batchesOf(queue, 5)).toEqual([[1, 2]]);
  });

  it('takes smaller batches while they keep failing', async () => {
    const { queue } = await filled(range(5000), { retryDelay: LONG });
    const [sizes, stop] = [[], new AbortController()];
    const insert = ({ length }) => {
      if (sizes.push(length) === 9) stop.abort();
      throw error;
    };
    const options = { concurrency: 2, signal: stop.signal, ...quietly };
    await expect(queue.processBatches(500, insert, options)).rejects.toThrow(/abort/);
    expect([sizes[0], sizes.at(-1)]).toEqual([500, 2]);
  });
});

it('aborts the signal of a batch whose lease is lost', async () => {
  const { world, queue } = await filled([1, 2], { lease: 300 });
  const reasons = [];
  const insert = async (_, signal) => {
    await world.on(world.admin).delete();
    reasons.push(await abortOf(signal));
  };
  await queue.processBatches(5, insert, { untilIdle: true, ...quietly });
  expect(reasons.map(({ name }) => name)).toEqual(['LeaseLostError']);
});

it('imports 20,000 rows, although one is bad and a consumer is killed', async () => {
  const rows = range(20_000);
  const { world, queue } = await filled(rows.toSpliced(5100, 0, 'bad' as any), {
    lease: undefined,
  });
  await queue.completeAdding();
  const [doomed, survivor] = [{ killedAt: 3 }, {}].map((options) =>
    world.spawn('import', options, 'pool-peer.js'),
  );
  await Promise.all([doomed.next(), survivor.next()]);
  doomed.child.send('go');
  expect(await doomed.exited).toBe(null);
  survivor.child.send('go');
  expect(await survivor.exited).toBe(0);

  const arrived = (await world.admin.smembers('table')).map(Number);
  expect(arrived.toSorted((a, b) => a - b)).toEqual(rows);
  expect(await failedValues(queue)).toEqual(['bad']);
  // Only the batch with the bad row, and the two that the killed consumer held, went row by row.
  const sizes = (await world.admin.lrange('sizes', 0, -1)).map(Number);
  expect(sizes.filter((size) => size === 500).length).toBeGreaterThanOrEqual(37);
  await queue.delete();
  await Promise.all(range(1000).map((row) => queue.enqueue(row)));
  expect((await batchesOf(queue, 500)).map(({ length }) => length)).toEqual([500, 500]);
}, 90_000);
