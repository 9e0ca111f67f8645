import { inspect } from 'node:util';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { AsyncRateLimiter } from './index.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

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
