import { inspect } from 'node:util';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { AsyncCollection, AsyncProducerConsumerQueue, priorityStore, stackStore } from './index.js';

const drain = (collection) => collection.dequeueMany(Infinity);

/** A first-in, first-out store whose methods a test can make throw. */
function spyStore(...items) {
  return {
    get size() {
      return items.length;
    },
    add: vi.fn((item) => items.push(item)),
    take: vi.fn(() => items.shift()),
  };
}

/** Catches the errors that would be uncaught. */
function catchUncaught() {
  const errors = [];
  const spy = vi.spyOn(globalThis, 'queueMicrotask').mockImplementation((task) => {
    try {
      task();
    } catch (error) {
      errors.push(error);
    }
  });
  onTestFinished(() => spy.mockRestore());
  return errors;
}

describe('stores', () => {
  it('`stackStore` gives the newest first', async () => {
    const items = Array.from({ length: 1000 }, (_, i) => i);
    expect(await drain(new AsyncCollection(stackStore(), { items }))).toEqual(items.toReversed());
  });

  it('`priorityStore` sorts, and keeps equals in arrival order', async () => {
    const items = Array.from({ length: 200 }, (_, i) => i);
    const compare = (a, b) => ((a * 7) % 13) - ((b * 7) % 13);
    const collection = new AsyncCollection(priorityStore(compare), { items });
    expect(await drain(collection)).toEqual(items.toSorted(compare));
  });

  it('a store’s own items count towards `maxCount`', async () => {
    const collection = new AsyncCollection(spyStore('a'), { maxCount: 2, items: ['b'] });
    expect(inspect(collection)).toMatch(/^AsyncCollection {\s+count: 2,/);
    expect(await drain(collection)).toEqual(['a', 'b']);
    const options = { maxCount: 1, items: ['b'] };
    expect(() => new AsyncCollection(spyStore('a'), options)).toThrow('number of items, 2');
  });

  it('refuses what is no store', () => {
    expect(() => new AsyncCollection()).toThrow(/^store\.add must be a function/);
    expect(() => new AsyncCollection(new Set())).toThrow(/^store\.take must be a function/);
    expect(() => new AsyncCollection({ add() {}, take() {} })).toThrow(/^store\.size must be/);
    expect(() => priorityStore()).toThrow(/^compare must be a function/);
  });
});

describe('a store that throws', () => {
  it('in `add` rejects that producer, and the next takes the room', async () => {
    const store = spyStore('a');
    const collection = new AsyncCollection(store, { maxCount: 1 });
    const [refused, next] = [collection.enqueue('b'), collection.enqueue('c')];
    store.add.mockThrowOnce('refused');
    expect(await collection.dequeue()).toBe('a');
    await expect(refused).rejects.toBe('refused');
    await next;
    expect(await drain(collection)).toEqual(['c']);
  });

  it('in `take` rejects that consumer, and the next gets the item', async () => {
    const store = spyStore();
    const collection = new AsyncCollection(store);
    const [failed, next] = [collection.dequeue(), collection.dequeue()];
    store.take.mockThrowOnce('failed');
    await collection.enqueue('a');
    await expect(failed).rejects.toBe('failed');
    expect(await next).toBe('a');
  });

  it('at the start of `dequeueMany` rejects it', async () => {
    const store = spyStore('a');
    store.take.mockThrowOnce('failed');
    await expect(drain(new AsyncCollection(store))).rejects.toBe('failed');
  });

  it('in the middle of `dequeueMany` loses no item', async () => {
    const store = spyStore('a', 'b');
    store.take.mockImplementationOnce(store.take.getMockImplementation()).mockThrowOnce('failed');
    const collection = new AsyncCollection(store);
    expect([await drain(collection), await drain(collection)]).toEqual([['a'], ['b']]);
  });

  it('in `compare`, at any point, changes nothing', async () => {
    let callsLeft = Infinity;
    const compare = (a, b) => {
      if (callsLeft-- === 0) throw 'failed';
      return a - b;
    };
    for (const failAt of [0, 1, 2]) {
      const items = [8, 3, 6, 1, 7, 2, 5, 4, 9];
      const collection = new AsyncCollection(priorityStore(compare), { items });
      callsLeft = failAt;
      await expect(collection.enqueue(0)).rejects.toBe('failed');
      callsLeft = failAt;
      await expect(collection.dequeue()).rejects.toBe('failed');
      expect(await drain(collection)).toEqual(items.toSorted());
    }
  });

  it('in `add` drops nothing', async () => {
    const store = spyStore('a');
    const collection = new AsyncCollection(store, { maxCount: 1, whenFull: 'drop-oldest' });
    store.add.mockThrowOnce('refused');
    await expect(collection.enqueue('b')).rejects.toBe('refused');
    expect(await drain(collection)).toEqual(['a']);
  });

  it('while dropping does not reject an enqueue that has happened', async () => {
    const uncaught = catchUncaught();
    const store = spyStore('a');
    const collection = new AsyncCollection(store, { maxCount: 1, whenFull: 'drop-oldest' });
    store.take.mockThrowOnce('failed');
    await collection.enqueue('b');
    expect(uncaught).toEqual(['failed']);
    await collection.enqueue('c');
    expect(await drain(collection)).toEqual(['c']);
  });
});

describe('whenFull', () => {
  it.each([
    ['drop-newest', 'queue', spyStore, [2, 1], [3]],
    ['drop-oldest', 'queue', spyStore, [1, 3], [2]],
    ['drop-oldest', 'stack', stackStore, [3, 1], [2]],
    ['drop-oldest', 'heap', () => priorityStore((a, b) => a - b), [1, 3], [2]],
  ])('%s on a %s', async (whenFull, _, createStore, kept, expectedDrops) => {
    const drops = [];
    const options = { maxCount: 2, whenFull, onDrop: (item) => drops.push(item) };
    const collection = new AsyncCollection(createStore(), options);
    expect([2, 1, 3].map((item) => collection.tryEnqueue(item))).toEqual([true, true, true]);
    expect([await drain(collection), drops]).toEqual([kept, expectedDrops]);
  });

  it.each(['drop-oldest', 'drop-newest'])(
    '%s survives an `onDrop` that throws',
    async (whenFull) => {
      const uncaught = catchUncaught();
      const onDrop = vi.fn().mockThrowOnce('failed');
      const queue = new AsyncProducerConsumerQueue({ maxCount: 1, items: ['a'], whenFull, onDrop });
      await queue.enqueue('b');
      expect([uncaught, queue.count]).toEqual([['failed'], 1]);
    },
  );

  it('`onDrop` may use the queue', async () => {
    const taken = [];
    const onDrop = (item) => taken.push(item, queue.tryDequeue().value);
    const options = { maxCount: 1, items: ['a'], whenFull: 'drop-oldest', onDrop };
    const queue = new AsyncProducerConsumerQueue(options);
    const empty = queue.waitUntilEmpty();
    await queue.enqueue('b');
    await empty;
    expect([taken, queue.count]).toEqual([['a', 'b'], 0]);
  });
});
