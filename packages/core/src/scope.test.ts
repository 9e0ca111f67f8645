import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { TimeoutError } from './index.js';
import { WaitScope } from './internal.js';

const stateOf = ({ signal }) => [signal.aborted, signal.reason];

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

it('reads as aborted as soon as the caller’s signal does', () => {
  const controller = new AbortController();
  const seen = [];
  controller.signal.addEventListener('abort', () => seen.push(stateOf(scope)));
  const scope = new WaitScope('Gate', { signal: controller.signal, timeout: 10 });
  scope.signal.addEventListener('abort', () => seen.push(stateOf(scope)));
  controller.abort('stop');
  expect(seen).toEqual([
    [true, 'stop'],
    [true, 'stop'],
  ]);
});

it.each([0, 10])('times out after %d ms', (timeout) => {
  const scope = new WaitScope('Gate', { signal: new AbortController().signal, timeout });
  expect(scope.signal.aborted).toBe(timeout === 0);
  vi.advanceTimersByTime(timeout);
  const error = new TimeoutError(`Timed out after ${timeout} ms waiting for Gate`);
  expect(stateOf(scope)).toEqual([true, error]);
});

it.each([0, 10])('starts aborted if the caller’s signal is, with a timeout of %d', (timeout) => {
  const scope = new WaitScope('Gate', { signal: AbortSignal.abort('stop'), timeout });
  expect([...stateOf(scope), vi.getTimerCount()]).toEqual([true, 'stop', 0]);
});

it('needs no signal', () => {
  expect(new WaitScope('Gate', { signal: undefined, timeout: 0 }).signal.aborted).toBe(true);
  expect(new WaitScope('Gate', { signal: undefined, timeout: 10 }).signal.aborted).toBe(false);
});

it('leaves nothing behind once closed, and no longer follows the caller’s signal', () => {
  const controller = new AbortController();
  const scope = new WaitScope('Gate', { signal: controller.signal, timeout: 10 });
  scope.close();
  expect([getEventListeners(controller.signal, 'abort'), vi.getTimerCount()]).toEqual([[], 0]);
  controller.abort('stop');
  expect(stateOf(scope)).toEqual([false, undefined]);
});
