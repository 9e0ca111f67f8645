import { inspect } from 'node:util';
import { expect, it, vi } from 'vitest';
import { deferred } from '../../../test/support/async.js';
import { AsyncSingleFlight, lifo } from './index.js';

it('shares one run between overlapping calls, and keeps nothing afterwards', async () => {
  const flights = new AsyncSingleFlight();
  const load = vi.fn(async () => ({}));
  const calls = ['a', 'a', 'b'].map((id) => flights.run(id, load));
  expect(inspect(flights)).toBe('AsyncSingleFlight { size: 2, waiterCount: 3 }');
  const [first, second, other] = await Promise.all(calls);
  expect([first === second, first === other, flights.size]).toEqual([true, false, 0]);
  expect(await flights.run('a', load)).not.toBe(first);
});

it('aborts the run with the last caller’s reason, and its late end spares the next run', async () => {
  const flights = new AsyncSingleFlight();
  const [abandoned, next] = [deferred(), deferred()];
  const load = vi.fn((_signal) => abandoned.promise);
  const controllers = [new AbortController(), new AbortController()];
  const calls = controllers.map(({ signal }) => flights.run('a', load, { signal }));
  const [[signal]] = load.mock.calls;
  controllers[0].abort('first');
  expect([signal.aborted, flights.size]).toEqual([false, 1]);
  controllers[1].abort('last');
  expect([signal.reason, flights.size]).toEqual(['last', 0]);

  const later = flights.run('a', () => next.promise);
  abandoned.reject('late');
  expect((await Promise.allSettled(calls)).map(({ reason }) => reason)).toEqual(['first', 'last']);
  expect(flights.size).toBe(1);
  next.resolve('value');
  expect(await later).toBe('value');
});

it('starts nothing for a call that is refused', async () => {
  const load = vi.fn();
  const broken = () => ({ ...lifo(), first: () => undefined });
  for (const [made, options] of [
    [{ maxWaiters: 0 }, {}],
    [{}, { timeout: 0 }],
    [{}, { signal: AbortSignal.abort(), tryFirst: true }],
    [{ order: broken }, {}],
  ]) {
    const flights = new AsyncSingleFlight(made);
    await expect(flights.run('a', load, options)).rejects.toThrow();
    expect([load.mock.calls.length, flights.size]).toEqual([0, 0]);
  }
  await expect(new AsyncSingleFlight().run('a', 5)).rejects.toThrow('fn must be a function; got 5');
});

it('after `forget`, later callers get a new run, and earlier ones keep the old', async () => {
  const flights = new AsyncSingleFlight();
  const finishers = [];
  const get = () => flights.run('id', () => new Promise((resolve) => finishers.push(resolve)));
  const before = get();
  expect([flights.forget('id'), flights.forget('id'), flights.size]).toEqual([true, false, 0]);
  const after = get();
  finishers[0]('old');
  expect(await before).toBe('old');
  const later = get();
  finishers[1]('new');
  expect([await after, await later, finishers.length]).toEqual(['new', 'new', 2]);
});

it('a forgotten run is still cancelled by `cancelWaiters`, and aborted when its callers leave', async () => {
  const flights = new AsyncSingleFlight();
  let signal;
  const call = flights.run('id', (given) => new Promise(() => (signal = given)));
  flights.forget('id');
  expect(signal.aborted).toBe(false);
  expect([flights.cancelWaiters('stop'), signal.reason]).toEqual([1, 'stop']);
  await expect(call).rejects.toBe('stop');
});
