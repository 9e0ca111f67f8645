import { inspect } from 'node:util';
import { expect, it, vi } from 'vitest';
import { createGuard } from './index.js';

it('a guard releases once, by `using` or by hand', () => {
  const onRelease = vi.fn();
  const guard = createGuard(onRelease);
  {
    using held = guard;
    expect([held.isHeld, onRelease.mock.calls.length]).toEqual([true, 0]);
  }
  expect(guard.isHeld).toBe(false);
  guard.release();
  expect(onRelease).toHaveBeenCalledOnce();
});

it('a guard stays released if its callback throws or releases again', () => {
  const onRelease = vi.fn(() => {
    guard.release();
    throw new Error('failed');
  });
  const guard = createGuard(onRelease);
  expect(() => guard.release()).toThrow('failed');
  expect([guard.isHeld, onRelease.mock.calls.length]).toEqual([false, 1]);
});

it('a guard needs a callback', () => {
  expect(() => createGuard()).toThrow('onRelease must be a function; got undefined');
});

it('shows only whether it is held', () => {
  const guard = createGuard(() => {});
  expect([inspect(guard), JSON.stringify(guard)]).toEqual(['Guard { isHeld: true }', '{}']);
  guard.release();
  expect(inspect(guard)).toBe('Guard { isHeld: false }');
});
