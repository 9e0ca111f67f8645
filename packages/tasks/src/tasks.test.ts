import { inspect } from 'node:util';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import {
  DeferralManager,
  DelayedExecutor,
  firstMatch,
  orderByCompletion,
  PauseTokenSource,
  TimeoutError,
  waitFor,
} from './index.js';

// Vitest fails the run on an unhandled rejection, which several of these tests rely on.
const failure = new Error('failure');
afterEach(() => vi.useRealTimers());

describe('waitFor', () => {
  test('passes on the value or the failure, of a thenable too', async () => {
    expect(await waitFor({ then: (resolve) => resolve(3) })).toBe(3);
    await expect(waitFor(Promise.reject(failure))).rejects.toBe(failure);
  });

  test('sees a promise that has already settled, when it may not wait', async () => {
    expect(await waitFor(Promise.resolve(1), { timeout: 0 })).toBe(1);
    const options = { signal: AbortSignal.abort(), tryFirst: true };
    expect(await waitFor(Promise.resolve(2), options)).toBe(2);
  });

  test.each([{ timeout: 1 }, { signal: AbortSignal.abort(new TimeoutError()) }])(
    'a failure after it gave up is handled',
    async (options) => {
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      const work = deferred();
      const wait = waitFor(work.promise, options);
      vi.runAllTimers();
      await expect(wait).rejects.toThrow(TimeoutError);
      work.reject(failure);
      await flush();
    },
  );

  test('many waits add one reaction to a promise', async () => {
    const { promise } = deferred();
    const then = vi.spyOn(promise, 'then');
    for (let i = 0; i < 10; i++) await waitFor(promise, { timeout: 0 }).catch(() => {});
    expect(then).toHaveBeenCalledOnce();
  });

  test('rejects a function in place of its promise', async () => {
    await expect(waitFor(async () => {})).rejects.toThrow(/^promise must be a promise/);
  });
});

describe('orderByCompletion', () => {
  test('settles in the order of the inputs’ settling, and a failure waits its turn', async () => {
    const inputs = [deferred(), deferred(), deferred()];
    const outputs = orderByCompletion(new Set(inputs.map(({ promise }) => promise)));
    inputs[2].resolve('c');
    inputs[0].reject(failure);
    await flush();
    const last = track(outputs[2]);
    expect(await outputs[0]).toBe('c');
    await expect(outputs[1]).rejects.toBe(failure);
    expect(last.status).toBe('pending');
    inputs[1].resolve('b');
    expect(await outputs[2]).toBe('b');
  });

  test('takes plain values, repeats and nothing', async () => {
    const twice = Promise.resolve(2);
    expect(await Promise.all(orderByCompletion([1, twice, twice]))).toEqual([1, 2, 2]);
    expect(orderByCompletion([])).toEqual([]);
    expect(() => orderByCompletion(twice)).toThrow(/^promises must be an array/);
  });
});

describe('firstMatch', () => {
  function start(predicate, options?) {
    const calls = [deferred(), deferred(), deferred()];
    const fns = calls.map((call) => (signal) => ((call.signal = signal), call.promise));
    const aborted = () => calls.map(({ signal }) => signal.aborted);
    return { calls, aborted, result: firstMatch(fns, predicate, options) };
  }

  test.each([(value) => value === 0, async (value) => value === 0])(
    'gives the first match and aborts only the calls still running',
    async (predicate) => {
      const { calls, aborted, result } = start(predicate);
      calls[2].resolve(1);
      calls[1].resolve(0);
      expect(await result).toEqual({ value: 0 });
      expect(aborted()).toEqual([true, false, false]);
      calls[0].reject(failure);
      await flush();
    },
  );

  test('gives undefined when nothing matches, and leaves no listener', async () => {
    const { signal } = new AbortController();
    expect(await firstMatch([() => 1, async () => 2], () => false, { signal })).toBeUndefined();
    expect(await firstMatch([], () => true)).toBeUndefined();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('a failure rejects it and aborts the rest with that failure', async () => {
    const { calls, result } = start(() => true);
    calls[1].reject(failure);
    await expect(result).rejects.toBe(failure);
    expect(calls[0].signal.reason).toBe(failure);
    await expect(firstMatch([() => 1], () => Promise.reject(failure))).rejects.toBe(failure);
  });

  test('cancelling aborts every call, and no later result is judged', async () => {
    vi.useFakeTimers();
    const predicate = vi.fn();
    const { calls, aborted, result } = start(predicate, { timeout: 1 });
    vi.advanceTimersByTime(1);
    await expect(result).rejects.toThrow(TimeoutError);
    expect(aborted()).toEqual([true, true, true]);
    calls[0].resolve();
    await flush();
    expect(predicate).not.toHaveBeenCalled();
  });

  test('a call that is refused starts nothing', async () => {
    const fn = vi.fn();
    await expect(firstMatch([fn, 1], Boolean)).rejects.toThrow(/^each of fns must/);
    await expect(firstMatch([fn])).rejects.toThrow(/^predicate must/);
    const signal = AbortSignal.abort(failure);
    await expect(firstMatch([fn], Boolean, { signal })).rejects.toBe(failure);
    expect(fn).not.toHaveBeenCalled();
  });
});

describe('PauseTokenSource', () => {
  test('resuming frees the waiters, even if it pauses again at once', async () => {
    const source = new PauseTokenSource();
    await source.token.waitWhilePaused();
    source.isPaused = true;
    const before = track(source.token.waitWhilePaused());
    source.isPaused = false;
    source.isPaused = true;
    const after = track(source.token.waitWhilePaused());
    await flush();
    expect([before.status, after.status]).toEqual(['granted', 'pending']);
  });

  test('the token shows the state and cannot change it', () => {
    const source = new PauseTokenSource();
    source.isPaused = true;
    expect(() => (source.token.isPaused = false)).toThrow(TypeError);
    expect(() => (source.isPaused = 0)).toThrow(/^isPaused must be a boolean/);
    expect(source.token.isPaused).toBe(true);
  });
});

test('DeferralManager waits for every deferral, those taken meanwhile too', async () => {
  const manager = new DeferralManager();
  await manager.waitForDeferrals();
  const first = manager.getDeferral();
  const wait = manager.waitForDeferrals();
  {
    using second = manager.getDeferral();
    first.release();
    first.release();
    expect([second.isHeld, manager.waiterCount]).toEqual([true, 1]);
  }
  await wait;
});

describe('DelayedExecutor', () => {
  test('a new call replaces the pending one and restarts the delay', async () => {
    vi.useFakeTimers();
    const executor = new DelayedExecutor(100);
    const [old, fresh] = [vi.fn(), vi.fn()];
    const replaced = executor.execute(old);
    vi.advanceTimersByTime(99);
    const kept = executor.execute(fresh);
    await expect(executor.execute('nothing')).rejects.toThrow(/^fn must be a function/);
    vi.advanceTimersByTime(99);
    expect(fresh).not.toHaveBeenCalled();
    vi.advanceTimersByTime(1);
    expect([await replaced, await kept, old.mock.calls.length]).toEqual([false, true, 0]);
  });

  test('abort drops a pending call and leaves a running one', async () => {
    vi.useFakeTimers();
    const executor = new DelayedExecutor(100);
    const work = deferred();
    const running = track(executor.execute(() => work.promise));
    vi.advanceTimersByTime(100);
    const pending = executor.execute(() => {});
    executor.abort();
    expect([await pending, running.status, vi.getTimerCount()]).toEqual([false, 'pending', 0]);
    work.resolve();
    await running.settled;
    expect(running.value).toBe(true);
  });

  test.each(['resolve', 'reject'])(
    'the last draft is stored, however a slow save ends: %s',
    async (end) => {
      vi.useFakeTimers();
      const executor = new DelayedExecutor(100);
      const [slow, stored] = [deferred(), []];
      const save = (draft) => {
        const store = () => stored.push(draft);
        const fn = draft === 1 ? () => slow.promise.finally(store) : store;
        return track(executor.execute(fn));
      };
      const saves = [];
      for (const draft of [1, 2, 3]) {
        saves.push(save(draft));
        await vi.advanceTimersByTimeAsync(1000);
      }
      expect([stored, saves[1].value]).toEqual([[], false]);
      slow[end]();
      await saves[2].settled;
      expect([stored, saves[2].value]).toEqual([[1, 3], true]);
    },
  );

  test('a function that waits for the running one can be aborted, and keeps its own delay', async () => {
    vi.useFakeTimers();
    const [executor, slow, aborted, last] = [
      new DelayedExecutor(100),
      deferred(),
      vi.fn(),
      vi.fn(),
    ];
    void executor.execute(() => slow.promise);
    vi.advanceTimersByTime(100);
    const waiting = executor.execute(aborted);
    vi.advanceTimersByTime(100);
    executor.abort();
    void executor.execute(last);
    slow.resolve();
    await vi.advanceTimersByTimeAsync(99);
    expect([await waiting, aborted.mock.calls, last.mock.calls]).toEqual([false, [], []]);
    vi.advanceTimersByTime(1);
    void executor.execute(last);
    vi.advanceTimersByTime(100);
    expect(last).toHaveBeenCalledTimes(2);
  });

  test('fn runs in its caller’s context, and its failure is the call’s', async () => {
    const storage = new AsyncLocalStorage();
    const execute = () =>
      new DelayedExecutor(0).execute(() => {
        throw storage.getStore();
      });
    await expect(storage.run(failure, execute)).rejects.toBe(failure);
  });

  test('so does a function that had to wait for the one before', async () => {
    const [executor, storage, slow] = [new DelayedExecutor(0), new AsyncLocalStorage(), deferred()];
    const afterDelay = () => new Promise((resolve) => setTimeout(resolve));
    void storage.run('first', () => executor.execute(() => slow.promise));
    await afterDelay();
    let store;
    const second = storage.run('second', () =>
      executor.execute(() => (store = storage.getStore())),
    );
    await afterDelay();
    slow.resolve();
    expect([store, await second, store]).toEqual([undefined, true, 'second']);
  });

  test.each([-1, NaN, Infinity, '5', undefined])('%o is not a delay', (ms) => {
    expect(() => new DelayedExecutor(ms)).toThrow(/^ms must be/);
  });
});

test('a pause and a deferral show their state to util.inspect', () => {
  const [source, manager] = [new PauseTokenSource(), new DeferralManager()];
  source.isPaused = true;
  manager.getDeferral();
  expect([inspect(source), inspect(manager)]).toEqual([
    'PauseTokenSource { isPaused: true, waiterCount: 0 }',
    'DeferralManager { deferralCount: 1, waiterCount: 0 }',
  ]);
});

test.each([
  [() => waitFor(undefined), /^promise must be a promise; got undefined/],
  [() => firstMatch(undefined, Boolean), /^fns must be an array or other iterable; got undefined/],
  [() => firstMatch([Boolean], Boolean, { timeout: 0 }), /waiting for firstMatch$/],
])('an error names its cause: %s', (call, message) => expect(call()).rejects.toThrow(message));
