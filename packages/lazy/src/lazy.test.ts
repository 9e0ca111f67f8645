import { inspect } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { collectGarbage, deferred, flush } from '../../../test/support/async.js';
import { AsyncLazy } from './index.js';

it.each([
  ['await', async (lazy) => await lazy],
  ['get', (lazy) => lazy.get()],
  ['start', (lazy) => lazy.start()],
])('runs the factory once, at the first %s', async (_, use) => {
  const factory = vi.fn(async () => 'value');
  const lazy = new AsyncLazy(factory);
  await flush();
  expect([lazy.isStarted, factory.mock.calls]).toEqual([false, []]);
  await Promise.all([use(lazy), use(lazy)]);
  expect([lazy.isStarted, await lazy, factory.mock.calls]).toEqual([true, 'value', [[]]]);
});

it('turns a throw into a rejection, and keeps it', async () => {
  const factory = vi.fn().mockThrowOnce('failed');
  const lazy = new AsyncLazy(factory);
  await expect(lazy.get()).rejects.toBe('failed');
  expect(await lazy.then(null, (reason) => reason)).toBe('failed');
  expect(factory).toHaveBeenCalledOnce();
});

it('with `retryOnFailure`, callers share a failure and the next starts anew', async () => {
  const factory = vi.fn(() => 'value').mockRejectedValueOnce('failed');
  const lazy = new AsyncLazy(factory, { retryOnFailure: true });
  const outcomes = await Promise.allSettled([lazy.get(), lazy.get()]);
  expect(outcomes.map(({ reason }) => reason)).toEqual(['failed', 'failed']);
  expect([await lazy, await lazy, factory.mock.calls.length]).toEqual(['value', 'value', 2]);
});

it('one caller’s abort affects that caller alone', async () => {
  const work = deferred();
  const lazy = new AsyncLazy(() => work.promise);
  const controller = new AbortController();
  const [aborted, other] = [lazy.get({ signal: controller.signal }), lazy.get()];
  controller.abort('stop');
  await expect(aborted).rejects.toBe('stop');
  work.resolve('value');
  expect(await other).toBe('value');
});

it('a call that is bad or already aborted starts nothing', async () => {
  const lazy = new AsyncLazy(() => 'value');
  await expect(lazy.get({ priority: 1 })).rejects.toThrow(TypeError);
  await expect(lazy.get({ signal: AbortSignal.abort('stop'), tryFirst: true })).rejects.toBe(
    'stop',
  );
  expect(lazy.isStarted).toBe(false);
});

it('a failure after `start` is no unhandled rejection', async () => {
  const onUnhandled = vi.fn();
  process.on('unhandledRejection', onUnhandled);
  onTestFinished(() => void process.off('unhandledRejection', onUnhandled));
  new AsyncLazy(() => Promise.reject('failed')).start();
  await flush();
  expect(onUnhandled).not.toHaveBeenCalled();
});

it('after `reset`, waiters get the old run, whose failure leaves the new one alone', async () => {
  const old = deferred();
  const factory = vi.fn(() => 'new').mockReturnValueOnce(old.promise);
  const lazy = new AsyncLazy(factory, { retryOnFailure: true });
  const waiting = lazy.get();
  lazy.reset();
  expect(await lazy).toBe('new');
  old.reject('old');
  await expect(waiting).rejects.toBe('old');
  expect(lazy.isStarted).toBe(true);
});

it('`reset` lets go of the old value', async () => {
  const lazy = new AsyncLazy(() => ({}));
  const value = await lazy.then((value) => new WeakRef(value));
  lazy.reset();
  await collectGarbage();
  expect([value.deref(), lazy.isStarted]).toEqual([undefined, false]);
});

it('a factory that starts its own lazy runs once', async () => {
  const factory = vi.fn(() => lazy.start());
  const lazy = new AsyncLazy(factory);
  await lazy;
  expect(factory).toHaveBeenCalledOnce();
});

it('shows its status to util.inspect, which starts nothing', async () => {
  const lazy = new AsyncLazy(() => 'value');
  expect(inspect(lazy)).toBe("AsyncLazy { status: 'not started', waiterCount: 0 }");
  const value = lazy.get();
  expect(inspect(lazy)).toBe("AsyncLazy { status: 'pending', waiterCount: 1 }");
  await value;
  expect(inspect(lazy)).toBe("AsyncLazy { status: 'fulfilled', waiterCount: 0 }");
});

it('refuses bad arguments', () => {
  expect(() => new AsyncLazy(Promise.resolve())).toThrow(/^factory must be a function/);
  expect(() => new AsyncLazy(() => {}, { retryOnFailure: 3 })).toThrow(
    /^retryOnFailure must be a boolean/,
  );
});

it('is invalidated only by the value that its current run has ended with', async () => {
  const values = [NaN, undefined];
  const lazy = new AsyncLazy(async () => values.shift());
  expect(lazy.invalidate(undefined)).toBe(false);
  await lazy;
  expect([lazy.invalidate(0), lazy.invalidate(NaN), lazy.isStarted]).toEqual([false, true, false]);
  lazy.start();
  expect([lazy.invalidate(NaN), lazy.invalidate(undefined)]).toEqual([false, false]);
  await lazy;
  expect([lazy.invalidate(NaN), lazy.invalidate(undefined)]).toEqual([false, true]);

  const failed = new AsyncLazy(() => Promise.reject('error'));
  await failed.get().catch(() => {});
  expect(failed.invalidate('error')).toBe(false);
});
