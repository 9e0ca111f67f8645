import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { AsyncCountdownEvent, InvalidStateError } from './index.js';

const MAX = Number.MAX_SAFE_INTEGER;

it('is set when the count reaches zero', async () => {
  const event = new AsyncCountdownEvent(2);
  const wait = event.wait();
  event.addCount();
  event.signal(2);
  expect(inspect(event)).toBe('AsyncCountdownEvent { currentCount: 1, waiterCount: 1 }');
  event.signal();
  await wait;
  expect(event.isSet).toBe(true);
});

it('cannot be signalled past zero', () => {
  const event = new AsyncCountdownEvent(2);
  expect(() => event.signal(3)).toThrow(
    new RangeError('count must be an integer from 0 to 2; got 3'),
  );
  expect(event.currentCount).toBe(2);
});

it('is final at zero, from construction too', async () => {
  const event = new AsyncCountdownEvent(0);
  const error = new InvalidStateError('AsyncCountdownEvent has reached zero and is not reusable');
  expect(() => event.signal()).toThrow(error);
  expect(() => event.addCount()).toThrow(error);
  event.signal(0);
  await event.wait();
});

it('a reusable one leaves zero either way, and frees its waiters when it jumps across', async () => {
  const event = new AsyncCountdownEvent(0, { reusable: true });
  event.signal();
  const below = event.wait();
  expect([event.currentCount, event.isSet, event.waiterCount]).toEqual([-1, false, 1]);
  event.addCount(2);
  await below;
  const above = event.wait();
  expect([event.currentCount, event.isSet, event.waiterCount]).toEqual([1, false, 1]);
  event.signal(5);
  await above;
});

it('keeps its count a safe integer', () => {
  expect(() => new AsyncCountdownEvent(MAX).addCount()).toThrow(RangeError);
  const event = new AsyncCountdownEvent(0, { reusable: true });
  event.signal(MAX);
  expect(() => event.signal()).toThrow(RangeError);
  expect(() => event.addCount(MAX + 1)).toThrow(RangeError);
});

it.each([-1, 0.5, NaN, '1'])('refuses a count of %o', (count) => {
  const message = /^count must be an integer/;
  expect(() => new AsyncCountdownEvent(count)).toThrow(message);
  expect(() => new AsyncCountdownEvent(0).signal(count)).toThrow(message);
  expect(() => new AsyncCountdownEvent(5).addCount(count)).toThrow(message);
});

it('refuses a `reusable` that is no boolean', () => {
  expect(() => new AsyncCountdownEvent(1, { reusable: 1 })).toThrow(/^reusable must be a boolean/);
});
