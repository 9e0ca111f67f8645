import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { AsyncAutoResetEvent } from './index.js';

it('`set` frees one waiter', async () => {
  const event = new AsyncAutoResetEvent();
  const [first] = [event.wait(), event.wait()];
  event.set();
  await first;
  expect(inspect(event)).toBe('AsyncAutoResetEvent { isSet: false, waiterCount: 1 }');
});

it('remembers a `set` that nobody waits for, once', () => {
  const event = new AsyncAutoResetEvent();
  event.set();
  event.set();
  expect([event.isSet, event.tryWait(), event.tryWait()]).toEqual([true, true, false]);
});

it('`reset` forgets it', () => {
  const event = new AsyncAutoResetEvent(true);
  event.reset();
  expect(event.tryWait()).toBe(false);
});

it('refuses options in place of `isSet`', () => {
  expect(() => new AsyncAutoResetEvent({ name: 'turn' })).toThrow(/^isSet must be a boolean/);
});
