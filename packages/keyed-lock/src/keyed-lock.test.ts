import { inspect } from 'node:util';
import { OBSERVER } from '@asyncex/core/internal';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { AsyncKeyedLock, byPriority, lifo, TimeoutError, TooManyWaitersError } from './index.js';

afterEach(() => {
  vi.useRealTimers();
  delete Reflect[OBSERVER];
});

const ODD_IDS = [undefined, null, NaN, 0, '0', '', false, 0n, Symbol(), {}, {}, '__proto__'];

describe('by default', () => {
  test.each([
    [7, '7'],
    [7n, 7],
    ['7', 7n],
    [-0, '0'],
    [1.5, '1.5'],
  ])('%o and %o are one id', async (first, second) => {
    const lock = new AsyncKeyedLock();
    const guard = await lock.lockAll([first, second]);
    expect([lock.size, lock.isLocked(second), lock.tryLock(second)]).toEqual([1, true, undefined]);
    for (const call of [
      lock.lock(second, { timeout: 0 }),
      lock.lockAll([second], { timeout: 0 }),
    ]) {
      await expect(call).rejects.toMatchObject({ name: 'TimeoutError', id: second });
    }
    const next = lock.lock(second);
    guard.release();
    (await next).release();
    expect(lock.size).toBe(0);
  });

  test('other values that are not objects are ids of their own', () => {
    const lock = new AsyncKeyedLock();
    const ids = [7, '07', '7.0', true, 'true', null, 'null', undefined, Symbol('a'), Symbol('a')];
    for (const id of ids) lock.tryLock(id);
    expect(lock.size).toBe(ids.length);
  });

  test.each([
    [['acme', 7], /^id must not be an array.*withLockAll.*byIdentity: true$/],
    [new Date(0), /^id must not be an object.*Pass a string.*byIdentity: true$/],
    [Object.create(null), /^id must not be an object/],
    [String, /^id must not be an object/],
  ])('%o is refused by every method', async (id, message) => {
    const [lock, fn] = [new AsyncKeyedLock(), vi.fn()];
    expect(() => lock.tryLock(id)).toThrow(message);
    expect(() => lock.isLocked(id)).toThrow(TypeError);
    await expect(lock.lock(id)).rejects.toThrow(message);
    await expect(lock.withLock(id, fn)).rejects.toThrow(message);
    await expect(lock.withLockAll(['a', id], fn)).rejects.toThrow(message);
    expect([lock.size, fn.mock.calls]).toEqual([0, []]);
  });
});

test('a `count` is refused, and takes nothing', async () => {
  const [lock, options] = [new AsyncKeyedLock({ permits: 4 }), { count: 2 }];
  await expect(lock.lock('a', options)).rejects.toThrow(/^count must be left out.*; got 2$/);
  await expect(lock.lockAll(['a'], options)).rejects.toThrow(TypeError);
  expect(lock.size).toBe(0);
});

test('with `byIdentity`, each value is an id of its own', () => {
  const lock = new AsyncKeyedLock({ byIdentity: true });
  const guards = ODD_IDS.map((id) => lock.tryLock(id));
  expect(lock.size).toBe(ODD_IDS.length);
  for (const id of [...ODD_IDS, -0]) expect(lock.tryLock(id)).toBeUndefined();
  for (const guard of guards) guard.release();
  expect(lock.size).toBe(0);
});

test('an id goes straight to its next waiter, and a second release frees nothing', async () => {
  const lock = new AsyncKeyedLock();
  const first = await lock.lock('a');
  const [second, third] = [lock.lock('a'), lock.lock('a')];
  first.release();
  first.release();
  expect([lock.isLocked('a'), lock.waiterCount]).toEqual([true, 1]);
  (await second).release();
  (await third).release();
  expect([lock.isLocked('a'), lock.size]).toEqual([false, 0]);
});

test('maxWaiters, waiterCount and cancelWaiters span all ids', async () => {
  const lock = new AsyncKeyedLock({ maxWaiters: 2 });
  await lock.lockAll(['a', 'b', 'c']);
  const waits = Promise.allSettled([lock.lock('a'), lock.lock('b')]);
  await expect(lock.lock('c')).rejects.toThrow(TooManyWaitersError);
  expect((await lock.lock('free')).isHeld).toBe(true);
  expect([lock.waiterCount, lock.cancelWaiters(), lock.waiterCount]).toEqual([2, 2, 0]);
  expect((await waits).map(({ reason }) => reason.name)).toEqual(['AbortError', 'AbortError']);
});

test('a hold and its waiter outlast any number of holds of other ids', async () => {
  const lock = new AsyncKeyedLock();
  const guard = lock.tryLock('kept');
  const next = lock.lock('kept');
  for (let id = 0; id < 2000; id++) lock.tryLock(id).release();
  expect([lock.size, lock.tryLock('kept')]).toEqual([1, undefined]);
  guard.release();
  expect((await next).isHeld).toBe(true);
});

test('an id that is idle again can be collected, however it was used', async () => {
  const lock = new AsyncKeyedLock({ byIdentity: true });
  const use = async (id) => {
    const guard = await lock.lock(id);
    const waits = [lock.lock(id), lock.lockAll([id, 'other'])];
    await lock.lockAll(['third', id], { timeout: 0 }).catch(() => {});
    guard.release();
    for (const wait of waits) (await wait).release();
    return new WeakRef(id);
  };
  const id = await use({});
  await new Promise(setImmediate);
  gc();
  expect([id.deref(), lock.size]).toEqual([undefined, 0]);
});

test('every grant tells the observer its id', async () => {
  const claims = [];
  const granted = (_subject, rule, request) => claims.push(rule.claim(request));
  Reflect[OBSERVER] = { granted, created() {}, queued() {}, joined() {}, released() {} };
  const lock = new AsyncKeyedLock();
  const guard = lock.tryLock('a');
  await lock.lock('b');
  const all = lock.lockAll(['a', 'c']);
  guard.release();
  await all;
  expect(claims).toMatchObject([...'abac'].map((id) => ({ mode: 'exclusive', key: { id } })));
  expect(claims.map(({ call }) => call !== undefined)).toEqual([false, false, true, true]);
  expect(claims[2].call).toBe(claims[3].call);
});

test('inspect shows the name, the size and the waiters', () => {
  const lock = new AsyncKeyedLock({ name: 'rows' });
  lock.tryLock(1);
  void lock.lock(1);
  expect(inspect(lock)).toBe("AsyncKeyedLock { name: 'rows', size: 1, waiterCount: 1 }");
});

test('`permits` lets that many hold each id, and `lockAll` takes one of each', async () => {
  const lock = new AsyncKeyedLock({ permits: 2 });
  const both = await lock.lockAll(['a', 'a', 'b']);
  const second = await lock.lock('a');
  const third = lock.lock('a');
  expect([lock.tryLock('a'), lock.size, lock.waiterCount]).toEqual([undefined, 2, 1]);
  both.release();
  expect([lock.tryLock('a'), lock.size, lock.waiterCount]).toEqual([undefined, 1, 0]);
  second.release();
  expect(lock.isLocked('a')).toBe(true);
  (await third).release();
  expect(lock.size).toBe(0);
});

test('`maxWaitersPerId` refuses the waits for a busy id, and no others', async () => {
  const lock = new AsyncKeyedLock({ name: 'shows', maxWaitersPerId: 1 });
  const [busy] = [lock.tryLock('busy'), lock.tryLock('quiet')];
  void lock.lock('busy');
  const refusal = {
    name: 'TooManyWaitersError',
    message: 'An id of AsyncKeyedLock "shows" has reached its maxWaitersPerId of 1',
    id: 'busy',
  };
  await expect(lock.lock('busy')).rejects.toMatchObject(refusal);
  await expect(lock.withLockAll(['free', 'busy'], () => {})).rejects.toMatchObject(refusal);
  void lock.lock('quiet');
  expect([lock.size, lock.waiterCount]).toEqual([2, 2]);
  busy.release();
  void lock.lock('busy');
  expect(lock.waiterCount).toBe(2);
});

test.each([
  [{ permits: 0 }, /^permits must be an integer from 1/],
  [{ permits: '2' }, /^permits must/],
  [{ maxWaitersPerId: -1 }, /^maxWaitersPerId must be an integer from 0/],
  [{ byIdentity: 1 }, /^byIdentity must be a boolean/],
])('refuses to be made with %o', (options, message) => {
  expect(() => new AsyncKeyedLock(options)).toThrow(message);
});

describe('lockAll', () => {
  test.each([undefined, lifo, byPriority])('never deadlocks, with order %o', async (order) => {
    const lock = new AsyncKeyedLock({ order, byIdentity: true });
    const holders = ODD_IDS.map((id) => lock.tryLock(id));
    const calls = ODD_IDS.flatMap((_, turn) => {
      const ids = [...ODD_IDS.slice(turn), ...ODD_IDS.slice(0, turn)].slice(0, 5);
      return [ids, [...ids, ...ids].reverse()];
    }).map(async (ids) => (await lock.lockAll(ids)).release());
    for (const holder of holders) holder.release();
    await Promise.all(calls);
    expect(lock.size).toBe(0);
  });

  test('does not wait behind a call for other ids', async () => {
    const lock = new AsyncKeyedLock();
    lock.tryLock('b');
    void lock.lockAll(['a', 'b']);
    expect((await lock.lockAll(new Set(['c', 'd']), { timeout: 0 })).isHeld).toBe(true);
    expect((await lock.lockAll([])).isHeld).toBe(true);
  });

  test('has one timeout for all its waits', async () => {
    vi.useFakeTimers();
    const lock = new AsyncKeyedLock({ name: 'rows' });
    const [a] = [lock.tryLock('a'), lock.tryLock('b')];
    const all = lock.lockAll(['a', 'b'], { timeout: 100 });
    vi.advanceTimersByTime(60);
    a.release();
    vi.advanceTimersByTime(39);
    expect([lock.isLocked('a'), lock.waiterCount]).toEqual([true, 1]);
    vi.advanceTimersByTime(1);
    expect([lock.isLocked('a'), lock.waiterCount, vi.getTimerCount()]).toEqual([false, 0, 0]);
    await expect(all).rejects.toThrow('after 100 ms waiting for AsyncKeyedLock "rows"');
  });

  test('holds nothing as soon as it is refused', async () => {
    const failingOrder = () => ({ ...lifo(), add: (waiter) => waiter.missing() });
    for (const [lockOptions, options, error] of [
      [{ maxWaiters: 0 }, {}, TooManyWaitersError],
      [{}, { timeout: 0 }, TimeoutError],
      [{}, { signal: AbortSignal.abort(), tryFirst: true }, DOMException],
      [{ order: failingOrder }, {}, TypeError],
    ]) {
      const lock = new AsyncKeyedLock(lockOptions);
      lock.tryLock('b');
      const all = lock.lockAll(['a', 'b'], options);
      expect(lock.size).toBe(1);
      await expect(all).rejects.toThrow(error);
    }
  });

  test('cancelWaiters also rejects those who wait for an id it had taken', async () => {
    const lock = new AsyncKeyedLock();
    lock.tryLock('b');
    const waits = Promise.allSettled([lock.lockAll(['a', 'b']), lock.lock('a')]);
    expect([lock.cancelWaiters('stop'), lock.size]).toEqual([2, 1]);
    expect((await waits).map(({ reason }) => reason)).toEqual(['stop', 'stop']);
  });

  test('a long chain of calls, each waiting for the last, can be aborted at once', async () => {
    const lock = new AsyncKeyedLock();
    const controller = new AbortController();
    const { signal } = controller;
    const ids = Array.from({ length: 20_000 }, (_, id) => id);
    lock.tryLock('gate');
    lock.tryLock(0);
    // While it waits at the gate, this call fixes the ranks: highest id first.
    const calls = [lock.lockAll(['gate', ...ids.toReversed()], { signal })];
    for (const id of ids.slice(1)) calls.push(lock.lockAll([id, id - 1], { signal }));
    expect(lock.size).toBe(ids.length + 1);
    controller.abort('stop');
    expect([lock.size, lock.waiterCount]).toEqual([2, 0]);
    const reasons = (await Promise.allSettled(calls)).map(({ reason }) => reason);
    expect(new Set(reasons)).toEqual(new Set(['stop']));
  });

  test.each(['ab', 5, null, undefined, {}])('rejects %o as ids', async (ids) => {
    await expect(new AsyncKeyedLock().lockAll(ids)).rejects.toThrow(/^ids must be an array/);
  });
});

test('is not idle while one guard holds an id and another holds none', async () => {
  const lock = new AsyncKeyedLock();
  await Promise.all([lock.lock('a'), lock.lockAll([])]);
  await expect(lock.waitUntilIdle({ timeout: 0 })).rejects.toThrow(TimeoutError);
});
