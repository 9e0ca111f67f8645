// Maps whose source is another map or a queue.
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import { mapAll, mapConcurrent, TimeoutError } from './index.js';

const failure = new Error('failure');
afterEach(() => vi.useRealTimers());

/** A function for a map, whose calls the test settles. */
function manual() {
  const calls = [];
  const fn = (item, signal) => calls[calls.push({ ...deferred(), item, signal }) - 1].promise;
  return { calls, fn };
}

/** Two maps over a generator, each with one call running. */
async function startChain(firstOptions = {}, lastOptions = {}, onClose = () => {}) {
  const [first, last] = [manual(), manual()];
  const chain = { isClosed: false };
  function* source() {
    try {
      yield* ['a', 'b'];
      yield 'never read';
    } finally {
      chain.isClosed = true;
      onClose();
    }
  }
  const fn = (item, signal) => (item === 'a' ? item : first.fn(item, signal));
  const inner = mapConcurrent(source(), fn, { concurrency: 1, ...firstOptions });
  const outer = mapConcurrent(inner, last.fn, { concurrency: 2, ...lastOptions });
  const step = track(outer.next());
  await flush();
  return Object.assign(chain, { outer, step, first: first.calls[0], last: last.calls[0] });
}

describe.each([
  ['the queue', (queue) => queue],
  ['its batches', (queue) => queue.batches(1)],
])('over %s', (_, read) => {
  test.each([1, 2, 3])('%i maps take no job once the last stage has failed', async (length) => {
    const queue = new AsyncProducerConsumerQueue({ items: ['slow', 'bad'] });
    let jobs = read(queue);
    for (let i = 0; i < length; i++) jobs = mapConcurrent(jobs, String, { concurrency: 8 });
    const { calls, fn } = manual();
    const result = track(mapAll(jobs, fn, { concurrency: 4 }));
    await flush();
    calls[1].reject(failure);
    await flush();
    for (let i = 0; i < 20; i++) await queue.enqueue(i);
    calls[0].resolve();
    await result.settled;
    expect([result.reason, queue.count, queue.waiterCount]).toEqual([failure, 20, 0]);
  });
});

test('the last stage rejects only after a call of the first has ended, however late', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const chain = await startChain();
  chain.last.reject(failure);
  await vi.advanceTimersByTimeAsync(60_000);
  expect([chain.step.status, chain.first.signal.aborted]).toEqual(['pending', true]);
  chain.first.resolve();
  await chain.step.settled;
  expect([chain.step.reason, chain.isClosed]).toEqual([failure, true]);
});

test('the first source stays open until the calls of every stage have ended', async () => {
  const controller = new AbortController();
  const { signal } = controller;
  const chain = await startChain({ signal }, { signal });
  controller.abort(failure);
  expect([chain.first.signal.reason, chain.last.signal.reason]).toEqual([failure, failure]);
  chain.first.resolve();
  await flush();
  expect(chain.isClosed).toBe(false);
  chain.last.resolve();
  await chain.step.settled;
  expect([chain.step.reason, chain.isClosed]).toEqual([failure, true]);
});

test('an abort reaches the calls of every stage before `abort` returns', async () => {
  const controller = new AbortController();
  const chain = await startChain({}, { signal: controller.signal });
  controller.abort(failure);
  expect([chain.first.signal.aborted, chain.last.signal.reason]).toEqual([true, failure]);
});

test('a timeout reaches the calls of every stage in its own timer', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const chain = await startChain({}, { timeout: 10 });
  vi.advanceTimersByTime(10);
  expect([chain.first.signal.aborted, chain.last.signal.reason]).toEqual([
    true,
    expect.any(TimeoutError),
  ]);
});

test('an abort that comes while the first stage is waited for does not hang the chain', async () => {
  const controller = new AbortController();
  const chain = await startChain({}, { signal: controller.signal });
  chain.last.reject(failure);
  await flush();
  controller.abort();
  chain.first.resolve();
  await chain.step.settled;
  expect([chain.step.reason, chain.isClosed]).toEqual([failure, true]);
});

test('leaving the loop fails if the first source cannot be closed', async () => {
  const chain = await startChain({}, {}, () => {
    throw failure;
  });
  chain.last.resolve();
  await chain.step.settled;
  const leaving = chain.outer.return();
  chain.first.resolve();
  await expect(leaving).rejects.toBe(failure);
});

test('a failure aborts no call of an earlier stage that had already returned', async () => {
  const chain = await startChain();
  chain.last.reject(failure);
  chain.first.resolve();
  await chain.step.settled;
  expect(chain.first.signal.aborted).toBe(false);
});

test('a map that never reads its source still aborts the calls that the source has running', async () => {
  const { calls, fn } = manual();
  const inner = mapConcurrent([1], fn, { concurrency: 1 });
  track(inner.next());
  const result = track(
    mapAll(inner, String, { concurrency: 1, signal: AbortSignal.abort(failure) }),
  );
  expect(calls[0].signal.aborted).toBe(true);
  calls[0].resolve();
  await result.settled;
  expect(result.reason).toBe(failure);
});
