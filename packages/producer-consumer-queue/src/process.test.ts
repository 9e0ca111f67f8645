import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import { AsyncCollection, AsyncProducerConsumerQueue, stackStore } from './index.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => void vi.useRealTimers());

const error = new Error('the error');
const reason = new Error('the reason');

/** A function for `process` whose calls end when the test says so. */
function manual() {
  const calls = [];
  const fn = (item, signal) => {
    const { promise, resolve, reject } = deferred();
    calls.push({ item, signal, resolve, reject });
    return promise;
  };
  const end = async (index, failure?) => {
    if (failure) calls[index].reject(failure);
    else calls[index].resolve();
    await flush();
  };
  return { fn, calls, end, items: () => calls.map(({ item }) => item) };
}

async function start(items, options?, queueOptions?) {
  const queue = new AsyncProducerConsumerQueue({ items, ...queueOptions });
  const work = manual();
  const outcome = track(queue.process(work.fn, options));
  await flush();
  return { queue, outcome, ...work };
}

describe('process', () => {
  it('runs one call at a time by default, and takes nothing ahead', async () => {
    const { queue, items, end } = await start([1, 2, 3]);
    expect([items(), queue.count]).toEqual([[1], 2]);
    await end(0);
    expect([items(), queue.count]).toEqual([[1, 2], 1]);
  });

  it('fills a slot as soon as any call ends, and ends after its last call', async () => {
    const { queue, outcome, items, end } = await start([1, 2, 3], { concurrency: 2 });
    expect(items()).toEqual([1, 2]);
    await end(1);
    await end(2);
    await queue.enqueue(4);
    queue.completeAdding();
    await flush();
    await end(3);
    expect([items(), outcome.status]).toEqual([[1, 2, 3, 4], 'pending']);
    await end(0);
    expect(outcome).toMatchObject({ status: 'granted', value: undefined });
  });

  it.each([1, 3])('gives the error of completeAdding after the last call, of %i', async (count) => {
    const { queue, outcome, end } = await start([1, 2], { concurrency: count });
    queue.completeAdding(error);
    await end(0);
    expect(outcome.status).toBe('pending');
    await end(1);
    expect(outcome.reason).toBe(error);
  });

  it('makes room for a waiting producer', async () => {
    const { queue, end } = await start([1], undefined, { maxCount: 1 });
    await queue.enqueue(2);
    const third = track(queue.enqueue(3));
    await end(0);
    expect(third.status).toBe('granted');
  });

  it('takes turns with the other consumers', async () => {
    const { queue, items, end } = await start([1]);
    const other = queue.dequeue();
    await end(0);
    for (const item of [2, 3]) queue.tryEnqueue(item);
    expect([await other, items()]).toEqual([2, [1, 3]]);
  });

  it('calls the function later, in the context of its own caller', async () => {
    const storage = new AsyncLocalStorage();
    const queue = new AsyncCollection(stackStore(), { items: [1] });
    const seen = [];
    const done = storage.run('consumer', () => queue.process(() => seen.push(storage.getStore())));
    expect(seen).toEqual([]);
    await flush();
    storage.run('producer', () => queue.tryEnqueue(2));
    expect(seen).toHaveLength(1);
    queue.completeAdding();
    await done;
    expect(seen).toEqual(['consumer', 'consumer']);
  });

  it('passes any value as it is', async () => {
    const items = [undefined, null, Promise.resolve(1)];
    const seen = [];
    await new AsyncProducerConsumerQueue({ items }).process((item) => void seen.push(item), {
      untilIdle: true,
    });
    expect(seen).toStrictEqual(items);
  });

  it('is not ended by the timeout of the constructor', async () => {
    const { outcome } = await start([], undefined, { timeout: 0 });
    expect([outcome.status, vi.getTimerCount()]).toEqual(['pending', 0]);
  });

  it('stops if the store throws, and waits for its calls', async () => {
    const items = [1, 2, 3];
    const take = () => {
      if (items.length === 1) throw error;
      return items.shift();
    };
    const store = {
      get size() {
        return items.length;
      },
      add() {},
      take,
    };
    const { fn, end } = manual();
    const outcome = track(new AsyncCollection(store).process(fn, { concurrency: 2 }));
    await flush();
    await end(0);
    expect(outcome.status).toBe('pending');
    await end(1);
    expect([outcome.reason, items]).toEqual([error, [3]]);
  });

  it.each([
    [['work'], /^fn must be a function/],
    [[function* () {}], /not a generator/],
    [[() => {}, { concurrency: 0 }], /^concurrency must be/],
    [[() => {}, { untilIdle: 1 }], /^untilIdle must be/],
    [[() => {}, { signal: 1, untilIdle: true }], /^signal must be/],
  ])('refuses bad arguments, and takes nothing: %#', async (args, message) => {
    const queue: any = new AsyncProducerConsumerQueue({ items: [1] });
    await expect(queue.process(...args)).rejects.toThrow(message);
    await expect(queue.processBatches(2, ...args)).rejects.toThrow(message);
    expect(queue.count).toBe(1);
  });
});

describe('when a call fails', () => {
  it('aborts the running calls, waits for them, and leaves the rest in the queue', async () => {
    const { queue, outcome, calls, end } = await start([1, 2, 3, 4, 5], { concurrency: 2 });
    await end(0);
    await end(1, error);
    expect(calls.map(({ signal }) => signal.reason)).toEqual([undefined, undefined, error]);
    expect(outcome.status).toBe('pending');
    await end(2, new Error('a later error'));
    expect([outcome.reason, queue.count]).toEqual([error, 2]);
  });

  it('stops waiting for an item at once', async () => {
    const { queue, outcome, end } = await start([1, 2], { concurrency: 3 });
    await end(0, error);
    await queue.enqueue(3);
    await end(1);
    expect([outcome.reason, queue.count, queue.waiterCount]).toEqual([error, 1, 0]);
  });

  it('still starts an item that it had just taken', async () => {
    const { queue, calls, items } = await start([1], { concurrency: 2 });
    calls[0].reject(error);
    queue.tryEnqueue(2);
    await flush();
    expect([items(), calls[1].signal.reason]).toEqual([[1, 2], error]);
  });

  it('treats a throw as a rejection, whatever is thrown', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1, 2] });
    const outcome = track(
      queue.process(
        () => {
          throw undefined;
        },
        { concurrency: 2 },
      ),
    );
    await flush();
    expect([outcome.status, outcome.reason, queue.count]).toEqual(['rejected', undefined, 1]);
  });

  it('reports that error, and not the one of completeAdding', async () => {
    const { queue, outcome, end } = await start([1], { concurrency: 2 });
    queue.completeAdding(reason);
    await end(0, error);
    expect(outcome.reason).toBe(error);
  });

  it('reports an AbortError that is not about its own signal', async () => {
    const { signal } = new AbortController();
    const { outcome, end } = await start([1], { signal });
    await end(0, new DOMException('Gave up', 'AbortError'));
    expect(outcome.reason.message).toBe('Gave up');
  });
});

describe('when its signal aborts', () => {
  async function abortedWith(items, concurrency) {
    const controller = new AbortController();
    const run = await start(items, { concurrency, signal: controller.signal });
    controller.abort(reason);
    await flush();
    return run;
  }

  it.each([2, 3])('lets the running calls finish, with a concurrency of %i', async (count) => {
    const { queue, outcome, calls, end } = await abortedWith([1, 2], count);
    await queue.enqueue(3);
    await end(0);
    expect([outcome.status, calls[1].signal.aborted]).toEqual(['pending', false]);
    await end(1);
    expect([outcome.reason, queue.count]).toEqual([reason, 1]);
  });

  it('does not hide the failure of a call that it let finish', async () => {
    const { outcome, calls, end } = await abortedWith([1, 2], 2);
    await end(0, error);
    expect(calls[1].signal.reason).toBe(error);
    await end(1);
    expect(outcome.reason).toBe(error);
  });

  it.each([reason, new Error('Stopped', { cause: reason }), new DOMException('', 'AbortError')])(
    'rejects with its reason if a call only gave up because of it: %#',
    async (echo) => {
      const { outcome, calls, end } = await abortedWith([1, 2], 2);
      await end(0, echo);
      expect(calls[1].signal.aborted).toBe(false);
      await end(1);
      expect(outcome.reason).toBe(reason);
    },
  );

  it('rejects even if the queue is idle', async () => {
    const { outcome } = await start([], { untilIdle: true, signal: AbortSignal.abort(reason) });
    expect(outcome.reason).toBe(reason);
  });
});

describe('untilIdle', () => {
  it('visits a whole tree that its own calls feed, and leaves the queue open', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1] });
    const seen = [];
    const visit = async (node) => {
      seen.push(node);
      await flush();
      if (node < 64) for (const child of [2 * node, 2 * node + 1]) await queue.enqueue(child);
    };
    await queue.process(visit, { concurrency: 8, untilIdle: true });
    expect(new Set(seen).size).toBe(127);
    expect([queue.waiterCount, queue.tryEnqueue(0), queue.count]).toEqual([0, true, 1]);
  });

  it('resolves at once on an idle queue, without waiting', async () => {
    const { outcome } = await start([], { untilIdle: true }, { maxWaiters: 0 });
    expect(outcome.status).toBe('granted');
  });

  it('waits for the calls of every other pool, which then goes on', async () => {
    const { queue, outcome: other, end } = await start([]);
    queue.tryEnqueue(1);
    const outcomes = [1, 2].map(() =>
      track(queue.processBatches(2, () => {}, { untilIdle: true })),
    );
    await flush();
    expect(outcomes.map(({ status }) => status)).toEqual(['pending', 'pending']);
    await end(0);
    expect([other, ...outcomes].map(({ status }) => status)).toEqual([
      'pending',
      'granted',
      'granted',
    ]);
  });

  it('resolves when another kind of consumer takes the last items', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1] });
    void queue.dequeueMany(2, { linger: 10 });
    const outcome = track(queue.process(() => {}, { untilIdle: true }));
    await flush();
    expect(outcome.status).toBe('pending');
    vi.advanceTimersByTime(10);
    await flush();
    expect(outcome.status).toBe('granted');
  });

  it('does not hide the error of completeAdding', async () => {
    const queue = new AsyncProducerConsumerQueue();
    queue.completeAdding(error);
    await expect(queue.process(() => {}, { untilIdle: true })).rejects.toBe(error);
  });

  it('is refused only where a producer can be made to wait', async () => {
    const { outcome, queue } = await start(
      [1],
      { untilIdle: true },
      { maxCount: 5, name: 'pages' },
    );
    expect(outcome.reason).toBeInstanceOf(TypeError);
    expect([outcome.reason.message, queue.count]).toEqual([
      expect.stringMatching(/"pages".*maxCount/),
      1,
    ]);
    const dropping = await start([], { untilIdle: true }, { maxCount: 5, whenFull: 'drop-oldest' });
    expect(dropping.outcome.status).toBe('granted');
  });
});

describe('processBatches', () => {
  it('takes what there is, up to the size', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1, 2, 3, 4, 5] });
    const batches = [];
    await queue.processBatches(2, (batch) => batches.push(batch), { untilIdle: true });
    expect(batches).toEqual([[1, 2], [3, 4], [5]]);
  });

  it('lingers for each batch that is not full, until the queue is completed', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1, 2, 3] });
    const batches = [];
    const done = queue.processBatches(2, (batch) => batches.push(batch), { linger: 20 });
    for (const [item, count] of [
      [4, 1],
      [5, 2],
    ]) {
      await flush();
      vi.advanceTimersByTime(19);
      await flush();
      expect(batches).toHaveLength(count);
      vi.advanceTimersByTime(1);
      await queue.enqueue(item);
    }
    queue.completeAdding();
    await done;
    expect([batches, vi.getTimerCount()]).toEqual([[[1, 2], [3], [4], [5]], 0]);
  });

  it('leaves the items that it was lingering over when a call fails', async () => {
    const queue = new AsyncProducerConsumerQueue({ items: [1, 2, 3] });
    const { fn, end } = manual();
    const outcome = track(queue.processBatches(2, fn, { linger: 20, concurrency: 2 }));
    await flush();
    await end(0, error);
    expect([outcome.reason, queue.count, vi.getTimerCount()]).toEqual([error, 1, 0]);
  });

  it('refuses a bad size or linger', async () => {
    const queue = new AsyncProducerConsumerQueue();
    await expect(queue.processBatches(0, () => {})).rejects.toThrow(/^max must be/);
    await expect(queue.processBatches(1, () => {}, { linger: -1 })).rejects.toThrow(/^linger/);
  });
});
