import { getEventListeners, once } from 'node:events';
import { inspect } from 'node:util';
import { expect, test, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import { AsyncContext, InvalidStateError, TimeoutError } from './index.js';

const failure = new Error('failure');

test('run gives the value of main, once work spawned at any depth has ended', async () => {
  const work = deferred();
  const run = track(
    AsyncContext.run((context) => {
      context.spawn(async () => {
        await null;
        AsyncContext.current.spawn(() => work.promise);
      });
      return 3;
    }),
  );
  await flush();
  expect(run.status).toBe('pending');
  work.resolve();
  await run.settled;
  expect(run.value).toBe(3);
});

test('the first failure aborts the rest, waits for them, and is what run rejects with', async () => {
  const [second, cleanUp] = [new Error('second'), deferred()];
  let context;
  const run = track(
    AsyncContext.run((started) => {
      context = started;
      context.spawn((signal) => once(signal, 'abort').then(() => signal.throwIfAborted()));
      context.spawn(() => cleanUp.promise);
      context.spawn(() => Promise.reject(failure));
    }),
  );
  await flush();
  expect([run.status, context.signal.reason]).toEqual(['pending', failure]);
  cleanUp.reject(second);
  await run.settled;
  expect(run.reason).toBe(failure);
  expect(context.errors).toEqual([failure, second]);
});

test.each([failure, undefined, 0])('main may throw %o at once', async (thrown) => {
  let context;
  const run = AsyncContext.run((started) => {
    context = started;
    throw thrown;
  });
  await expect(run).rejects.toBe(thrown);
  expect([context.signal.aborted, context.errors]).toEqual([true, [thrown]]);
});

test('an abort listener can spawn clean-up after the last task has failed', async () => {
  const cleanUp = deferred();
  const run = track(
    AsyncContext.run(async (context) => {
      context.signal.addEventListener('abort', () => context.spawn(() => cleanUp.promise));
      throw failure;
    }),
  );
  await flush();
  expect(run.status).toBe('pending');
  cleanUp.resolve();
  await run.settled;
  expect(run.reason).toBe(failure);
});

test('cancelling waits for the work, then rejects even though main returned', async () => {
  const [controller, work] = [new AbortController(), deferred()];
  const run = track(AsyncContext.run(() => work.promise, { signal: controller.signal }));
  controller.abort(failure);
  await flush();
  expect(run.status).toBe('pending');
  work.resolve();
  await run.settled;
  expect(run.reason).toBe(failure);
  const timed = AsyncContext.run(({ signal }) => once(signal, 'abort'), { timeout: 1 });
  await expect(timed).rejects.toThrow(TimeoutError);
});

test('a run that is refused never calls main', async () => {
  const main = vi.fn();
  const signal = AbortSignal.abort(failure);
  await expect(AsyncContext.run(main, { signal })).rejects.toBe(failure);
  await expect(AsyncContext.run(main, { timeout: 0 })).rejects.toThrow(TimeoutError);
  await expect(AsyncContext.run(main, signal)).rejects.toThrow(/^options must/);
  await expect(AsyncContext.run('main')).rejects.toThrow(/^main must/);
  expect(main).not.toHaveBeenCalled();
});

test('a context that has ended takes no work and leaves no listener', async () => {
  const { signal } = new AbortController();
  const context = await AsyncContext.run((context) => context, { signal });
  expect(() => context.spawn(() => {})).toThrow(InvalidStateError);
  expect([context.signal.aborted, getEventListeners(signal, 'abort')]).toEqual([false, []]);
});

test('current follows the code, and a task is in the context it was spawned into', async () => {
  const seen = [];
  const outer = await AsyncContext.run(async (outer) => {
    await AsyncContext.run(async (inner) => {
      await flush();
      seen.push(AsyncContext.current === inner);
      outer.spawn(() => seen.push(AsyncContext.current === outer));
    });
    return AsyncContext.current === outer;
  });
  expect([outer, seen, AsyncContext.current]).toEqual([true, [true, true], undefined]);
});

test('its signal takes any number of listeners, and inspect shows its tasks', () =>
  AsyncContext.run((context) => {
    expect(() => context.spawn(Promise.resolve())).toThrow(/^task must be a function/);
    expect(inspect(context)).toBe('AsyncContext { taskCount: 1, errorCount: 0 }');
    const warn = vi.spyOn(process, 'emitWarning');
    for (let i = 0; i < 20; i++) context.signal.addEventListener('abort', () => {});
    expect(warn).not.toHaveBeenCalled();
    warn.mockRestore();
  }));

test('an abort listener is in the context whose signal it listens to, whoever cancels', async () => {
  const controller = new AbortController();
  const seen = [];
  const listen = (context) => {
    context.signal.addEventListener('abort', () => seen.push(AsyncContext.current === context));
    return once(context.signal, 'abort');
  };
  const runs = [{ signal: controller.signal }, { timeout: 1 }].map((options) =>
    AsyncContext.run(listen, options),
  );
  controller.abort(failure);
  await Promise.allSettled(runs);
  expect(seen).toEqual([true, true]);
});
