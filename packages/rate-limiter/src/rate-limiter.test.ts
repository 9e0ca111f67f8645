import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { AsyncRateLimiter } from './index.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.restoreAllMocks().useRealTimers());

it('slides its window, so that a burst at a boundary is not doubled', async () => {
  const limiter = new AsyncRateLimiter(2, 100);
  const start = performance.now();
  const times = [];
  const call = () => limiter.run(() => times.push(performance.now() - start));
  void call();
  await vi.advanceTimersByTimeAsync(90);
  for (let i = 0; i < 4; i++) void call();
  expect(vi.getTimerCount()).toBe(1);
  await vi.runAllTimersAsync();
  expect(times).toEqual([0, 90, 100, 190, 200]);
});

it('passes on the outcome of `run`, which has used the limit either way', async () => {
  const limiter = new AsyncRateLimiter(5, 100, { name: 'api' });
  expect(await limiter.run(async () => 'value', { count: 2 })).toBe('value');
  await expect(limiter.run(() => Promise.reject('failure'))).rejects.toBe('failure');
  expect(inspect(limiter)).toBe(
    "AsyncRateLimiter { name: 'api', currentCount: 2, waiterCount: 0 }",
  );
});

it('goes on from where it was if the clock is replaced by one that is behind', () => {
  vi.advanceTimersByTime(1e6);
  const limiter = new AsyncRateLimiter(1, 100);
  limiter.tryWait();
  vi.useRealTimers().useFakeTimers();
  expect(limiter.currentCount).toBe(0);
  vi.advanceTimersByTime(99);
  expect(limiter.currentCount).toBe(0);
  vi.advanceTimersByTime(1);
  expect(limiter.currentCount).toBe(1);
});

it('is exact with counts near 2 ** 53', () => {
  const most = Number.MAX_SAFE_INTEGER;
  const limiter = new AsyncRateLimiter(most, 100);
  limiter.tryWait(most - 10);
  vi.advanceTimersByTime(50);
  limiter.tryWait();
  limiter.tryWait();
  vi.advanceTimersByTime(60);
  expect([limiter.tryWait(most - 10), limiter.currentCount]).toEqual([true, 8]);
  expect([limiter.tryWait(7), limiter.tryWait(), limiter.tryWait()]).toEqual([true, true, false]);
});

it('ignores the wall clock', () => {
  const limiter = new AsyncRateLimiter(1, 100);
  limiter.tryWait();
  vi.setSystemTime(Date.now() + 1e6);
  expect(limiter.tryWait()).toBe(false);
});

it.each([
  [[0, 1], RangeError, /^limit must be an integer from 1/],
  [[Infinity, 1], RangeError, /^limit must/],
  [['1', 1], TypeError, /^limit must/],
  [[1], TypeError, /^interval must be a finite number of ms above 0; got undefined/],
  [[1, 0], RangeError, /^interval must/],
  [[1, Infinity], RangeError, /^interval must/],
])('refuses to be made with %o', (args, ErrorClass, message) => {
  expect(() => new AsyncRateLimiter(...args)).toThrow(ErrorClass);
  expect(() => new AsyncRateLimiter(...args)).toThrow(message);
});

it('refuses a bad count or function, and uses nothing', async () => {
  const limiter = new AsyncRateLimiter(2, 100);
  const error = new RangeError('count must be an integer from 0 to 2; got 3');
  expect(() => limiter.tryWait(3)).toThrow(error);
  await expect(limiter.wait({ count: 3 })).rejects.toThrow(error);
  await expect(limiter.run('work')).rejects.toThrow('fn must be a function; got "work"');
  expect(limiter.currentCount).toBe(2);
});

/** Calls `run`, and notes each call's label and the time at which it starts. */
function recorder(limiter) {
  const begin = performance.now();
  const starts = [];
  const call = (label, options?, work = () => {}) =>
    limiter.run(() => (starts.push(`${label} at ${performance.now() - begin}`), work()), options);
  return { starts, call };
}

/** Stands for synchronous work: time passes, and no promise callback runs. */
const workFor = (ms) => void vi.advanceTimersByTime(ms);

describe('with synchronous work', () => {
  it.each([
    ['run', (limiter, fn) => limiter.run(fn)],
    ['wait', (limiter, fn) => limiter.wait().then(fn)],
  ])('a loop around `%s` collects no burst', async (_, call) => {
    const limiter = new AsyncRateLimiter(5, 200);
    const begin = performance.now();
    const times = [];
    for (let i = 0; i < 30; i++) {
      workFor(40);
      void call(limiter, () => times.push(performance.now() - begin));
    }
    await vi.runAllTimersAsync();
    expect(times).toEqual(times.map((_, i) => 1200 + 200 * Math.floor(i / 5)));
    expect(times).toHaveLength(30);
  });

  it('a call that starts late, behind a slow one, counts from its own start', async () => {
    const { starts, call } = recorder(new AsyncRateLimiter(2, 100));
    void call('slow', {}, () => workFor(70));
    for (const label of ['late', 'third', 'fourth']) void call(label);
    await vi.runAllTimersAsync();
    expect(starts).toEqual(['slow at 0', 'late at 70', 'third at 100', 'fourth at 170']);
  });
});

describe('pauseFor', () => {
  it('holds back those who wait, and the limit holds afterwards', async () => {
    const limiter = new AsyncRateLimiter(2, 100);
    const { starts, call } = recorder(limiter);
    for (const label of 'abcde') void call(label);
    await vi.advanceTimersByTimeAsync(50);
    limiter.pauseFor(450);
    limiter.pauseFor(10);
    await vi.runAllTimersAsync();
    expect(starts).toEqual(['a at 0', 'b at 0', 'c at 500', 'd at 500', 'e at 600']);
  });

  it('stops a `run` that is granted but has not started, which keeps its place', async () => {
    const limiter = new AsyncRateLimiter(3, 100);
    const { starts, call } = recorder(limiter);
    void call('a', {}, () => (limiter.pauseFor(500), limiter.setLimit(1)));
    for (const label of 'bcd') void call(label);
    await vi.runAllTimersAsync();
    expect(starts).toEqual(['a at 0', 'b at 500', 'c at 600', 'd at 700']);
  });

  it('keeps the order of calls that two pauses stop', async () => {
    const limiter = new AsyncRateLimiter(5, 100);
    const { starts, call } = recorder(limiter);
    void call(0, {}, () => (limiter.pauseFor(500), limiter.setLimit(2)));
    void call(1, {}, () => limiter.pauseFor(500));
    for (const label of [2, 3, 4]) void call(label);
    await vi.runAllTimersAsync();
    expect(starts).toEqual(['0 at 0', '1 at 500', '2 at 1000', '3 at 1000', '4 at 1100']);
  });

  it('keeps the order if the pause ends when it has stopped only some calls', async () => {
    const limiter = new AsyncRateLimiter(9, 100);
    const { starts, call } = recorder(limiter);
    void call(0, {}, () => limiter.pauseFor(5));
    void call(1);
    void Promise.resolve().then(() => (workFor(5), call(4)));
    for (const label of [2, 3]) void call(label);
    await vi.runAllTimersAsync();
    expect(starts.map((start) => parseInt(start))).toEqual([0, 1, 2, 3, 4]);
  });

  it('gives such a `run` only what is left of its timeout', async () => {
    const limiter = new AsyncRateLimiter(2, 100);
    limiter.tryWait(2);
    const { starts, call } = recorder(limiter);
    void call('a', {}, () => limiter.pauseFor(500));
    const outcome = call('b', { timeout: 150 }).catch((error) => error.name);
    await vi.advanceTimersByTimeAsync(149);
    expect(limiter.waiterCount).toBe(1);
    await vi.advanceTimersByTimeAsync(1);
    expect([await outcome, starts, vi.getTimerCount()]).toEqual(['TimeoutError', ['a at 100'], 0]);
  });

  it('needs no timer while nobody waits, and uses none of the limit', () => {
    const limiter = new AsyncRateLimiter(2, 1000);
    limiter.pauseFor(100);
    expect([limiter.tryWait(), limiter.currentCount, vi.getTimerCount()]).toEqual([false, 0, 0]);
    vi.advanceTimersByTime(100);
    expect(limiter.currentCount).toBe(2);
  });

  it.each([NaN, -1, Infinity, '5', undefined])('refuses %o', (ms) => {
    const limiter = new AsyncRateLimiter(2, 1000);
    expect(() => limiter.pauseFor(ms)).toThrow(/^ms must be a finite number, 0 or more/);
    expect(limiter.currentCount).toBe(2);
  });
});

describe('a pause', () => {
  const DAY = 86_400_000;

  it('lasts at most 31 days', () => {
    const limiter = new AsyncRateLimiter(2, 1000);
    expect(() => limiter.pauseFor(31 * DAY + 1)).toThrow(RangeError);
    expect(() => limiter.pauseFor(Date.now())).toThrow(/^ms must be at most 31 days/);
    expect(limiter.currentCount).toBe(2);
    limiter.pauseFor(31 * DAY);
    expect(limiter.currentCount).toBe(0);
  });

  it('ends at `resume`, after which the limit still holds', async () => {
    const limiter = new AsyncRateLimiter(2, 100);
    const { starts, call } = recorder(limiter);
    limiter.pauseFor(DAY);
    for (const label of 'abc') void call(label);
    await vi.advanceTimersByTimeAsync(50);
    limiter.resume();
    expect([limiter.waiterCount, starts]).toEqual([1, []]);
    await vi.runAllTimersAsync();
    expect(starts).toEqual(['a at 50', 'b at 50', 'c at 150']);
  });

  it('is named, with what remains of it, by a wait that times out', async () => {
    const limiter = new AsyncRateLimiter(1, 100, { name: 'api' });
    const outcomeOf = async (timeout) => {
      const outcome = limiter.wait({ timeout }).catch((error) => error.stack.split('\n')[0]);
      await vi.advanceTimersByTimeAsync(timeout);
      return outcome;
    };
    const timedOut = (ms) =>
      `TimeoutError: Timed out after ${ms} ms waiting for AsyncRateLimiter "api"`;
    limiter.pauseFor(5000);
    expect(await outcomeOf(0)).toBe(`${timedOut(0)}, which is paused for 5000 ms more`);
    expect(await outcomeOf(10)).toBe(`${timedOut(10)}, which is paused for 4990 ms more`);
    limiter.resume();
    limiter.tryWait();
    expect(await outcomeOf(10)).toBe(timedOut(10));
  });
});

describe('named quotas', () => {
  const quota = { limit: 3, interval: 100 };
  const create = () =>
    new AsyncRateLimiter({ requests: quota, tokens: { limit: 10, interval: 300 } });

  it('a call uses none of its quotas until it fits them all', async () => {
    const { starts, call } = recorder(create());
    void call('a', { count: { tokens: 10 } });
    for (const label of 'bcde') void call(label);
    await vi.runAllTimersAsync();
    expect(starts).toEqual(['a at 0', 'b at 300', 'c at 300', 'd at 300', 'e at 400']);
  });

  it.each([
    [2, TypeError, 'count must be an object of counts by quota name; got 2'],
    [new Map(), TypeError, 'count must be an object of counts by quota name; got [object Map]'],
    [
      { token: 2 },
      TypeError,
      'each name in count must be one of "requests", "tokens"; got "token"',
    ],
    [{ tokens: 11 }, RangeError, 'count.tokens must be an integer from 0 to 10; got 11'],
    [{ tokens: null }, TypeError, 'count.tokens must be an integer from 0 to 10; got null'],
  ])('a count of %o is refused, and uses nothing', async (count, ErrorClass, message) => {
    const limiter = create();
    expect(() => limiter.tryWait(count)).toThrow(new ErrorClass(message));
    await expect(limiter.wait({ count })).rejects.toStrictEqual(new ErrorClass(message));
    expect(limiter.currentCount).toBe(3);
  });

  it.each([
    [{}, 'quotas must name at least one quota'],
    [quota, 'give limit and interval as two arguments'],
    [{ a: 3 }, 'quotas.a must be { limit, interval }; got 3'],
    [{ a: { ...quota, limit: 0 } }, 'quotas.a.limit must be an integer from 1'],
    [{ a: { limit: 1 } }, 'quotas.a.interval must be a finite number'],
  ])('%o is refused', (quotas, message) => {
    expect(() => new AsyncRateLimiter(quotas)).toThrow(message);
  });

  it('any string is a name, and the options come second', () => {
    const limiter = new AsyncRateLimiter(
      { toString: quota, ['__proto__']: quota },
      { name: 'api' },
    );
    expect([limiter.name, limiter.tryWait({}), limiter.currentCount]).toEqual(['api', true, 2]);
  });

  it('`setLimit` needs a name, which a limiter with one quota refuses', () => {
    expect(() => create().setLimit(5)).toThrow('quota must be one of "requests", "tokens"');
    expect(() => new AsyncRateLimiter(1, 1).setLimit(5, 'a')).toThrow('quota must be left out');
  });
});

describe('setLimit', () => {
  it('counts recent calls against a lower limit, and lets waiters go under a higher one', () => {
    const limiter = new AsyncRateLimiter(3, 100);
    limiter.tryWait(3);
    limiter.setLimit(1);
    void limiter.wait();
    limiter.setLimit(3);
    expect([limiter.currentCount, limiter.waiterCount]).toEqual([0, 1]);
    limiter.setLimit(5);
    expect([limiter.currentCount, limiter.waiterCount]).toEqual([1, 0]);
    expect(() => limiter.setLimit(0)).toThrow(/^limit must be an integer from 1/);
  });

  it('looks at the waiters only once after a large call has waited', async () => {
    const limiter = new AsyncRateLimiter(1000, 100);
    limiter.tryWait(1000);
    const large = limiter.wait({ count: 1000 });
    const { signal } = new AbortController();
    const isAborted = vi.spyOn(signal, 'aborted', 'get');
    const waits = [limiter.wait(), limiter.wait({ count: 5, signal })];
    limiter.setLimit(999);
    await expect(large).rejects.toThrow(RangeError);
    expect(isAborted).toHaveBeenCalled();
    isAborted.mockClear();
    for (let limit = 998; limit >= 5; limit--) limiter.setLimit(limit);
    expect(isAborted).not.toHaveBeenCalled();
    limiter.setLimit(4);
    await expect(waits[1]).rejects.toThrow(RangeError);
    vi.advanceTimersByTime(100);
    await waits[0];
  });

  it('rejects at once each waiter that can no longer fit, wherever it stands', async () => {
    const limiter = new AsyncRateLimiter(5, 100);
    limiter.tryWait(5);
    const [light, heavy] = [limiter.wait({ count: 2 }), limiter.wait({ count: 3 })];
    limiter.setLimit(2);
    expect(limiter.waiterCount).toBe(1);
    await expect(heavy).rejects.toStrictEqual(
      new RangeError('count must be an integer from 0 to 2; got 3'),
    );
    vi.advanceTimersByTime(100);
    await light;
  });
});

it('keeps its timer when the waiters behind the first one leave', async () => {
  const limiter = new AsyncRateLimiter(5, 100);
  limiter.tryWait(5);
  void limiter.wait({ count: 5 });
  const controller = new AbortController();
  const waits = [1, 2, 3].map((count) => limiter.wait({ count, signal: controller.signal }));
  const setTimer = vi.spyOn(globalThis, 'setTimeout');
  controller.abort();
  expect(setTimer).not.toHaveBeenCalled();
  setTimer.mockRestore();
  await Promise.allSettled(waits);
  expect([limiter.waiterCount, vi.getTimerCount()]).toEqual([1, 1]);
});
