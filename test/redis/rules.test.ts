// The rules of waiting, for every waiting method and both clients. The shared contract suite cannot
// be used here: it expects a grant inside the call that allows it, and these take a round trip.
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { inspect } from 'node:util';
import {
  RedisLock,
  RedisReaderWriterLock,
  RedisSemaphore,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/redis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { collectGarbage, reasonlessController, track } from '../support/async.js';
import { createWorld } from './support/world.js';

const reason = new Error('the reason');
const lock = (client, options) => new RedisLock(client, 'orders', options);
const semaphore = (client, options) => new RedisSemaphore(client, 'orders', 1, options);
const rw = (client, options) => new RedisReaderWriterLock(client, 'orders', options);

const rows = [
  { make: lock, method: 'lock', blocker: 'lock', around: 'withLock', now: 'tryLock' },
  { make: semaphore, method: 'lock', blocker: 'lock', around: 'withLock', now: 'tryLock' },
  { make: rw, method: 'writerLock', around: 'withWriterLock', now: 'tryWriterLock' },
  { make: rw, method: 'readerLock', around: 'withReaderLock', now: 'tryReaderLock', shares: true },
  { make: rw, method: 'upgradeableReaderLock', now: 'tryWriterLock' },
  { make: rw, method: 'upgrade', blocker: 'readerLock', now: 'tryWriterLock', waitsAlone: true },
].flatMap((row) =>
  ['ioredis', 'redis'].map((library) => ({ blocker: 'writerLock', ...row, library })),
);

describe.each(rows)('$make.name $method on $library', (row) => {
  /** A primitive on which `wait` has to wait until `open`. */
  async function create(options?) {
    const world = await createWorld(row.library);
    const client = await world.connect();
    const primitive: any = row.make(client, options);
    const owner =
      row.method === 'upgrade'
        ? await primitive.upgradeableReaderLock({ timeout: Infinity })
        : primitive;
    const blocker = await primitive[row.blocker]({ timeout: Infinity });
    const others = row.method === 'upgrade' ? 1 : 0;
    return {
      world,
      primitive,
      wait: (options?) => owner[row.method](options),
      open: () => blocker.release(),
      untilNothingIsHeld: () => world.untilClaims(others),
    };
  }

  it('1, 3, 5: a wait given up is gone at once, holds nothing and blocks no one', async () => {
    const { world, primitive, wait, open, untilNothingIsHeld } = await create();
    const controller = new AbortController();
    const aborted = wait({ signal: controller.signal });
    await world.untilQueued(1);
    controller.abort(reason);
    expect(primitive.waiterCount).toBe(0);
    await expect(aborted).rejects.toBe(reason);
    const late = wait({ timeout: 20 });
    await expect(late).rejects.toThrow(TimeoutError);
    await expect(late).rejects.toThrow(/20 ms.*"orders"/);
    const next = wait();
    await open();
    await (await next).release();
    await untilNothingIsHeld();
  });

  it('1: an abort after the grant changes nothing', async () => {
    const { wait, open, primitive } = await create();
    const controller = new AbortController();
    const granted = wait({ signal: controller.signal });
    await open();
    const guard = await granted;
    controller.abort(reason);
    expect([guard.isHeld, guard.signal.aborted]).toEqual([true, false]);
    expect(await primitive[row.shares ? 'tryWriterLock' : row.now]()).toBeUndefined();
  });

  it('4: a grant on its way to an aborted wait is given back', async () => {
    const { world, wait, open, untilNothingIsHeld } = await create();
    const controller = new AbortController();
    const aborted = wait({ signal: controller.signal });
    await world.untilQueued(1);
    void open();
    controller.abort(reason);
    await expect(aborted).rejects.toBe(reason);
    await untilNothingIsHeld();
  });

  it('4: a signal whose listeners were not all told is not granted either', async () => {
    const { wait, open, untilNothingIsHeld } = await create();
    const controller = new AbortController();
    controller.signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
    const aborted = wait({ signal: controller.signal });
    controller.abort(reason);
    void open();
    await expect(aborted).rejects.toBe(reason);
    await untilNothingIsHeld();
  });

  it('4: an aborted signal or a timeout of 0 never queues', async () => {
    const { world, wait, open } = await create();
    const signal = AbortSignal.abort(reason);
    await expect(wait({ signal, tryFirst: true })).rejects.toBe(reason);
    await expect(wait({ timeout: 0 })).rejects.toThrow(/after 0 ms/);
    expect(await world.admin.info('commandstats')).not.toContain('zadd');
    await open();
    await expect(wait({ signal })).rejects.toBe(reason);
    await (await wait({ signal, tryFirst: true })).release();
    expect((await wait({ timeout: 0 })).isHeld).toBe(true);
  });

  it('6: no listener, timer or reference is left, and fake timers work', async () => {
    const { wait, open } = await create();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const reference = await (async () => {
      const { signal } = new AbortController();
      const late = track(wait({ signal, timeout: 2 ** 32 }));
      vi.advanceTimersByTime(2 ** 32 - 1);
      expect(getEventListeners(signal, 'abort')).toHaveLength(1);
      vi.advanceTimersByTime(1);
      await late.settled;
      expect(late.reason).toBeInstanceOf(TimeoutError);
      vi.useRealTimers();
      const granted = wait({ signal, timeout: 60_000 });
      await open();
      await (await granted).release();
      expect(getEventListeners(signal, 'abort')).toHaveLength(0);
      return new WeakRef(signal);
    })();
    await expect.poll(() => collectGarbage().then(() => reference.deref())).toBeUndefined();
  });

  it('7: bad options reject, and send nothing', async () => {
    const { world, wait, open } = await create();
    await open();
    const calls = await world.scriptCalls();
    for (const [options, ErrorClass, message] of [
      [{ timeout: -1 }, RangeError, /timeout.*-1/],
      [{ timeout: '5' }, TypeError, /timeout.*"5"/],
      [{ signal: null }, TypeError, /signal.*null/],
      [{ priority: 1 }, TypeError, /priority/],
      [new AbortController().signal, TypeError, /options.*AbortSignal/],
      [100, TypeError, /options.*100/],
    ] as any) {
      await expect(wait(options)).rejects.toThrow(ErrorClass);
      await expect(wait(options)).rejects.toThrow(message);
    }
    expect(await world.scriptCalls()).toBe(calls);
  });

  it('8: a guard releases once, by either kind of `using`', async () => {
    const { world, wait, open, untilNothingIsHeld } = await create();
    await open();
    const promise = wait();
    expect([promise[Symbol.dispose], promise[Symbol.asyncDispose]]).toEqual([undefined, undefined]);
    const first = await promise;
    {
      await using guard = first;
      expect(guard.isHeld).toBe(true);
    }
    {
      using second = await wait();
      const claims = await world.claims();
      await first.release();
      expect([first.isHeld, first.signal.aborted, second.isHeld]).toEqual([false, false, true]);
      expect(await world.claims()).toBe(claims);
    }
    await untilNothingIsHeld();
  });

  it('8: `release` works without its receiver', async () => {
    const { wait, open, untilNothingIsHeld } = await create();
    await open();
    const guard = await wait();
    const { release } = guard;
    await release();
    expect(guard.isHeld).toBe(false);
    await Promise.resolve().finally((await wait()).release);
    await untilNothingIsHeld();
  });

  it('9: `cancelWaiters` rejects the waiters and frees nothing', async () => {
    const { world, primitive, wait } = await create();
    const claims = await world.claims();
    const waits = (row.waitsAlone ? [wait()] : [wait(), wait()]).map(track);
    await world.untilQueued(waits.length);
    expect(inspect(primitive)).toMatch(/^Redis.*name: 'orders'.*waiterCount: [12]/s);
    expect([primitive.cancelWaiters(reason), primitive.waiterCount]).toEqual([waits.length, 0]);
    await world.untilClaims(claims);
    expect(waits.map((each) => each.reason)).toEqual(waits.map(() => reason));
  });

  it('the constructor’s `timeout` is the default, and a wait’s own wins', async () => {
    const { wait, open } = await create({ timeout: 300 });
    const [own, byDefault] = [{ timeout: 1 }, { signal: new AbortController().signal }];
    await expect(wait(own)).rejects.toThrow(/after 1 ms/);
    const unlimited = row.waitsAlone ? undefined : wait({ timeout: Infinity });
    await expect(wait()).rejects.toThrow(/after 300 ms/);
    await expect(wait(byDefault)).rejects.toThrow(/after 300 ms/);
    await open();
    expect((await (unlimited ?? wait({ timeout: Infinity }))).isHeld).toBe(true);
  });

  it('a timeout’s stack names its caller', async () => {
    const { primitive, wait } = await create();
    const around = (options) => primitive[row.around](() => {}, options);
    for (const call of row.around ? [wait, around] : [wait]) {
      for (const timeout of [0, 5]) {
        const payInvoice = async () => void (await call({ timeout }));
        const error = await payInvoice().catch((error) => error);
        expect(error).toBeInstanceOf(TimeoutError);
        expect(error.stack).toContain('payInvoice');
      }
    }
  });

  it('a signal with no reason gives an `AbortError`', async () => {
    const { wait } = await create();
    const controller = reasonlessController();
    const { signal } = controller;
    const pending = wait({ signal });
    controller.abort();
    for (const call of [
      () => pending,
      () => wait({ signal }),
      () => wait({ signal, tryFirst: true }),
    ]) {
      await expect(call()).rejects.toMatchObject({ name: 'AbortError' });
    }
  });

  it('has a tag, as has its guard, which keeps Vue from wrapping them', async () => {
    const { primitive, wait, open } = await create({ unknownOption: true });
    await open();
    const guard = await wait({ unknownOption: true });
    const guards = guard.downgrade ? [guard, guard.downgrade()] : [guard];
    expect(String(primitive)).toBe(`[object ${primitive.constructor.name}]`);
    for (const each of guards) expect(String(each)).toBe('[object Guard]');
  });

  if (row.waitsAlone) return;

  it('`maxWaiters` refuses the wait past it', async () => {
    const { primitive, wait, open } = await create({ maxWaiters: 1 });
    const admitted = wait();
    const around = () => primitive[row.around](() => {});
    for (const call of row.around ? [wait, around] : [wait]) {
      const payInvoice = async () => void (await call());
      const error = await payInvoice().catch((error) => error);
      expect(error).toBeInstanceOf(TooManyWaitersError);
      expect(error.stack).toContain('payInvoice');
    }
    expect(await primitive[row.now]()).toBeUndefined();
    await open();
    expect((await admitted).isHeld).toBe(true);
  });

  it('2: waiters are served in order, and no newcomer overtakes them', async () => {
    const { primitive, wait, open } = await create();
    const waits = Array.from({ length: 5 }, () => wait());
    void open();
    expect(await primitive[row.shares ? 'tryWriterLock' : row.now]()).toBeUndefined();
    let fence = 0;
    for (const next of waits) {
      await using guard = await next;
      expect(guard.fence).toBeGreaterThan(fence);
      fence = guard.fence;
    }
  });

  if (!row.around) return;

  it('8: the callback runs in its caller’s context, and the hold ends with it', async () => {
    const { world, primitive, open } = await create();
    const storage = new AsyncLocalStorage();
    const call = (id) => storage.run(id, () => primitive[row.around](() => storage.getStore()));
    const calls = [call('a'), call('b')];
    await storage.run('opener', open);
    expect(await Promise.all(calls)).toEqual(['a', 'b']);
    await expect(primitive[row.around](() => Promise.reject(reason))).rejects.toBe(reason);
    await expect(primitive[row.around]('work')).rejects.toThrow(/fn.*"work"/);
    await expect(primitive[row.around](async function* () {})).rejects.toThrow(/not a generator/);
    expect(await world.claims()).toBe(0);
  });
});
