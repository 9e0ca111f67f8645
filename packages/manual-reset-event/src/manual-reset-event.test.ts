import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { AsyncManualResetEvent } from './index.js';

it('`set` frees every current waiter, even if `reset` follows at once', async () => {
  const event = new AsyncManualResetEvent();
  const waits = [event.wait(), event.wait()];
  event.set();
  event.reset();
  void event.wait();
  await Promise.all(waits);
  expect([event.isSet, event.waiterCount]).toEqual([false, 1]);
});

it('stays set as waits pass', async () => {
  const event = new AsyncManualResetEvent(true);
  await event.wait();
  expect(inspect(event)).toBe('AsyncManualResetEvent { isSet: true, waiterCount: 0 }');
});

it('refuses options in place of `isSet`', () => {
  expect(() => new AsyncManualResetEvent({ name: 'ready' })).toThrow(/^isSet must be a boolean/);
});
