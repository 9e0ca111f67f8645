// The nine rules of waiting, as tests of one row. A rule's test is left out only where the row's
// traits say that it cannot apply.
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { inspect } from 'node:util';
import { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { collectGarbage, deferred, flush, reasonlessController, track } from '../support/async.js';
import type { Row } from './row.js';

const reason = new Error('the reason');
const listenersOf = (signal) => getEventListeners(signal, 'abort').length;

const badOptions = [
  [{ timeout: -1 }, RangeError, /timeout.*-1/],
  [{ timeout: NaN }, RangeError, /timeout.*NaN/],
  [{ timeout: '5' }, TypeError, /timeout.*"5"/],
  [{ timeout: null }, TypeError, /timeout.*null/],
  [{ signal: new AbortController() }, TypeError, /signal.*AbortController/],
  [{ signal: null }, TypeError, /signal.*null/],
  [{ tryFirst: 1 }, TypeError, /tryFirst.*1/],
  [{ priority: 1 }, TypeError, /priority/],
  [new AbortController().signal, TypeError, /options.*AbortSignal/],
  [100, TypeError, /options.*100/],
  [null, TypeError, /options.*null/],
];

const RealDOMException = DOMException;

/** Each refusal that the library makes: the constructor's options, and the wait's. */
const refusals = {
  'a timeout': [undefined, { timeout: 50 }],
  '`timeout: 0`': [undefined, { timeout: 0 }],
  '`maxWaiters`': [{ maxWaiters: 0 }, undefined],
};

export function describeRules(row: Row) {
  const when = (applies, ...test: [string, () => unknown]) => applies && it(...test);
  const hasFastPath = !row.forgets;
  const isPrimitive = !row.isStandalone;
  const hasMany = !row.waitsAlone;
  const hasAllOptions = !row.takesSignalOnly;

  async function create(options?) {
    const subject = await row.create(options);
    onTestFinished(() => subject.close?.());
    return {
      ...subject,
      start: (options?) => track(subject.wait(options)),
      async openFully() {
        subject.open();
        await flush();
      },
      expectWaiters: (count) => isPrimitive && expect(subject.primitive.waiterCount).toBe(count),
      async expectDrained() {
        if (row.retakesLock) await flush();
        this.expectWaiters(0);
      },
    };
  }

  async function expectGranted(wait) {
    await wait.settled;
    expect(wait).toMatchObject({ status: 'granted' });
  }

  async function expectRejected(wait, expected) {
    await wait.settled;
    if (typeof expected === 'function') expect(wait.reason).toBeInstanceOf(expected);
    else expect(wait.reason).toBe(expected);
  }

  async function expectPending(wait) {
    await flush();
    expect(wait.status).toBe('pending');
  }

  /** Starts a wait for each of `waits`, opens until all are through, and gives their order. */
  async function grantOrder(options, waits) {
    const subject = await create(options);
    const order = [];
    const pending = new Map<number, Promise<unknown>>();
    waits.forEach((wait, index) => {
      const granted = subject.wait(wait).then(() => pending.delete(index) && order.push(index));
      pending.set(index, granted);
    });
    while (pending.size > 0) {
      const before = pending.size;
      subject.open();
      await Promise.race(pending.values());
      await flush();
      expect(pending.size).toBe(row.freesAll ? 0 : before - 1);
    }
    return order;
  }

  /** Each way for a wait to fail: its options, what ends it, and what it rejects with. */
  const endings = {
    abort() {
      const controller = new AbortController();
      return [{ signal: controller.signal }, () => controller.abort(reason), reason];
    },
    timeout: () => [{ timeout: 50 }, () => vi.advanceTimersByTime(50), TimeoutError],
  };

  describe(row.name, () => {
    beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
    afterEach(() => vi.useRealTimers());

    describe.each(Object.entries(hasAllOptions ? endings : { abort: endings.abort }))(
      '%s',
      (_, ending) => {
        it('1: a rejected wait took nothing', async () => {
          const subject = await create();
          const [options, end, error] = ending();
          const wait = subject.start(options);
          end();
          await expectRejected(wait, error);
          const next = subject.start();
          await expectPending(next);
          subject.open();
          await expectGranted(next);
        });

        it('1: it changes nothing once the wait is granted', async () => {
          const subject = await create();
          const [options, end] = ending();
          const wait = subject.start(options);
          subject.open();
          if (row.opensLater) await wait.settled;
          end();
          await expectGranted(wait);
          if (row.givesGuard) expect(wait.value.isHeld).toBe(true);
        });

        when(
          hasMany,
          '3, 5: the waiter is gone at once, and the next takes its place',
          async () => {
            const subject = await create();
            const [options, end, error] = ending();
            const [first, second] = [subject.start(options), subject.start()];
            subject.expectWaiters(2);
            end();
            subject.expectWaiters(1);
            expect(first.status).toBe('pending');
            subject.open();
            await expectRejected(first, error);
            await expectGranted(second);
          },
        );
      },
    );

    when(hasMany, '2: waiters are served in order', async () => {
      expect(await grantOrder(undefined, [{}, undefined, {}, {}])).toEqual([0, 1, 2, 3]);
    });

    when(
      hasMany && isPrimitive && !row.isUnordered,
      '2: `order` and `priority` change that order',
      async () => {
        expect(await grantOrder({ order: lifo }, [{}, {}, {}])).toEqual([2, 1, 0]);
        if (!hasAllOptions) return;
        const waits = [{}, { priority: 5 }, { priority: -1 }, { priority: 5 }];
        expect(await grantOrder({ order: byPriority }, waits)).toEqual([1, 3, 0, 2]);
      },
    );

    when(
      hasMany && !row.freesAll && !row.opensLater,
      '2: no newcomer overtakes a waiter',
      async () => {
        const subject = await create();
        const waiter = subject.start();
        subject.open();
        expect(subject.isOpen()).toBe(false);
        expect(subject.tryTake?.()).toBeFalsy();
        const newcomer = subject.start();
        await expectGranted(waiter);
        await expectPending(newcomer);
      },
    );

    when(
      !row.opensLater,
      '3: state changes inside the call, and waiters resume after it',
      async () => {
        const subject = await create();
        const wait = subject.start();
        subject.open();
        subject.expectWaiters(0);
        expect(wait.status).toBe('pending');
        await expectGranted(wait);
      },
    );

    when(
      hasFastPath,
      '4: an aborted signal is refused on the fast path, unless `tryFirst`',
      async () => {
        const subject = await create();
        const signal = AbortSignal.abort(reason);
        await subject.openFully();
        await expectRejected(subject.start({ signal }), reason);
        expect(subject.isOpen()).toBe(true);
        if (hasAllOptions) await expectGranted(subject.start({ signal, tryFirst: true }));
      },
    );

    it('4: an aborted signal never queues, even with `tryFirst`', async () => {
      const subject = await create();
      const wait = subject.start({ signal: AbortSignal.abort(reason), tryFirst: true });
      subject.expectWaiters(0);
      await expectRejected(wait, reason);
    });

    when(hasMany, '4: an earlier abort listener cannot get the aborted wait granted', async () => {
      const subject = await create();
      const controller = new AbortController();
      controller.signal.addEventListener('abort', () => subject.open());
      const [aborted, next] = [subject.start({ signal: controller.signal }), subject.start()];
      controller.abort(reason);
      await expectRejected(aborted, reason);
      await expectGranted(next);
    });

    it('6: no listener or timer is left, however the wait ends', async () => {
      const subject = await create();
      const { signal } = new AbortController();
      const expectClean = () => expect([listenersOf(signal), vi.getTimerCount()]).toEqual([0, 0]);

      const late = subject.start({ signal, timeout: 50 });
      expect(listenersOf(signal)).toBe(1);
      vi.advanceTimersByTime(50);
      if (!hasAllOptions) subject.primitive.cancelWaiters(reason);
      await expectRejected(late, hasAllOptions ? TimeoutError : reason);
      expectClean();

      const [options, abort] = endings.abort() as any;
      const aborted = subject.start({ ...options, timeout: 50 });
      abort();
      await expectRejected(aborted, reason);
      expect(listenersOf(options.signal)).toBe(0);
      expectClean();

      const granted = subject.start({ signal, timeout: 50 });
      subject.open();
      await expectGranted(granted);
      expectClean();
    });

    it('6: an ended wait is not referenced', async () => {
      const subject = await create();
      const references = await (async () => {
        const controller = new AbortController();
        const wait = subject.wait({ signal: controller.signal });
        controller.abort('gone');
        await wait.catch(() => {});
        return [new WeakRef(wait), new WeakRef(controller.signal)];
      })();
      await collectGarbage();
      expect(references.map((reference) => reference.deref())).toEqual([undefined, undefined]);
      subject.expectWaiters(0);
    });

    it('6: a primitive keeps nothing of the async context of a wait that was granted', async () => {
      const subject = await create();
      const storage = new AsyncLocalStorage();
      onTestFinished(() => storage.disable());
      const request = await storage.run({}, async () => {
        const wait = subject.wait();
        storage.exit(() => subject.open());
        await wait;
        return new WeakRef(storage.getStore() as object);
      });
      await collectGarbage();
      expect(request.deref()).toBeUndefined();
      subject.expectWaiters(0);
    });

    when(hasMany, '6: waiters that share a signal share one listener', async () => {
      const subject = await create();
      const [options, abort] = endings.abort() as any;
      const waits = Array.from({ length: 50 }, () => subject.start(options));
      expect(listenersOf(options.signal)).toBe(1);
      abort();
      await subject.expectDrained();
      for (const wait of waits) await expectRejected(wait, reason);
    });

    when(hasAllOptions, '6: a timeout above 2^31-1 ms lasts as long as it says', async () => {
      const subject = await create();
      const wait = subject.start({ timeout: 2 ** 32 + 5 });
      vi.advanceTimersByTime(2 ** 32 + 4);
      await expectPending(wait);
      vi.advanceTimersByTime(1);
      await expectRejected(wait, TimeoutError);
    });

    it('7: bad options reject, on the fast path too, and change nothing', async () => {
      const subject = await create();
      for (const isOpen of hasFastPath ? [false, true] : [false]) {
        if (isOpen) await subject.openFully();
        for (const [options, ErrorClass, message] of badOptions) {
          if (!hasAllOptions && !/^(signal|options)/.test((message as RegExp).source)) continue;
          const wait = subject.start(options);
          await expectRejected(wait, ErrorClass);
          expect(wait.reason.message).toMatch(message);
          subject.expectWaiters(0);
          expect(subject.isOpen()).toBe(isOpen);
        }
      }
    });

    it('7: the options of `fetch` are ignored, its `priority` too', async () => {
      const subject = await create();
      const wait = subject.start({ method: 'POST', priority: 'low' });
      await expectPending(wait);
      subject.open();
      await expectGranted(wait);
    });

    it('7: `undefined` means the default', async () => {
      const subject = await create();
      const none = undefined;
      const wait = subject.start({ signal: none, timeout: none, priority: none, tryFirst: none });
      await expectPending(wait);
      subject.open();
      await expectGranted(wait);
    });

    when(
      row.givesGuard,
      '8: a guard releases once, and its promise is not disposable',
      async () => {
        const subject = await create();
        const promise = subject.wait();
        expect(promise[Symbol.dispose]).toBeUndefined();
        subject.open();
        const guard: any = await promise;
        guard[Symbol.dispose]();
        expect([guard.isHeld, subject.isOpen()]).toEqual([false, true]);
        const next: any = await subject.wait();
        const state = inspect(subject.primitive);
        guard.release();
        expect([next.isHeld, inspect(subject.primitive)]).toEqual([true, state]);
      },
    );

    when(row.givesGuard, '8: `release` works without its receiver', async () => {
      const subject = await create();
      await subject.openFully();
      const guard: any = await subject.wait();
      const { release } = guard;
      release();
      expect([guard.isHeld, subject.isOpen()]).toEqual([false, true]);
      const next: any = await subject.wait();
      release();
      expect(next.isHeld).toBe(true);
      await Promise.resolve().finally(next.release);
      expect([next.isHeld, subject.isOpen()]).toEqual([false, true]);
    });

    when(row.givesGuard, 'a guard does not look like a promise', async () => {
      const subject = await create();
      await subject.openFully();
      expect('then' in ((await subject.wait()) as object)).toBe(false);
    });

    when(row.hasWithLock, '8: the callback runs later, in its caller’s context', async () => {
      const subject = await create();
      const storage = new AsyncLocalStorage();
      const call = (id) => storage.run(id, () => subject.withLock(() => storage.getStore()));
      const contended = [call('a'), call('b')];
      storage.run('opener', () => subject.open());
      expect(await Promise.all(contended)).toEqual(['a', 'b']);
      const fn = vi.fn();
      const uncontended = subject.withLock(fn);
      expect(fn).not.toHaveBeenCalled();
      await uncontended;
      expect(fn).toHaveBeenCalledOnce();
    });

    when(
      row.hasWithLock,
      '8: the hold ends when the callback settles, however it does',
      async () => {
        const subject = await create();
        await subject.openFully();
        const work = deferred();
        const running = subject.withLock(() => work.promise);
        await flush();
        expect(subject.isOpen()).toBe(false);
        work.resolve(work);
        expect(await running).toBe(work);
        const thrower = () => {
          throw reason;
        };
        for (const fn of [thrower, async () => thrower()]) {
          await expect(subject.withLock(fn)).rejects.toBe(reason);
          expect(subject.isOpen()).toBe(true);
        }
        await expect(subject.withLock('work' as any)).rejects.toThrow(/fn.*"work"/);
        expect(subject.isOpen()).toBe(true);
      },
    );

    when(row.hasWithLock, '7: a generator function is refused before the wait', async () => {
      const subject = await create();
      for (const fn of [function* () {}, async function* () {}, function* () {}.bind(null)]) {
        const call = track(subject.withLock(fn));
        await flush();
        expect(call.reason).toBeInstanceOf(TypeError);
        expect(call.reason.message).toMatch(/^fn must be a function that is not a generator/);
      }
      subject.expectWaiters(0);
      await subject.openFully();
      function* each(items) {
        yield* items;
      }
      expect([...((await subject.withLock(() => each([1]))) as any)]).toEqual([1]);
    });

    when(row.hasWithLock && !row.freesAll, '9: the holder cannot enter again', async () => {
      const subject = await create();
      await subject.openFully();
      const nested = subject.withLock(() => subject.withLock(() => {}, { timeout: 0 }));
      await expectRejected(track(nested), TimeoutError);
    });

    when(isPrimitive, '9: `cancelWaiters` rejects the waiters and frees nothing', async () => {
      const subject = await create();
      const waits = [subject.start({ timeout: 50 }), ...(hasMany ? [subject.start()] : [])];
      expect(subject.primitive.cancelWaiters(reason)).toBe(waits.length);
      await subject.expectDrained();
      for (const wait of waits) await expectRejected(wait, reason);
      expect([subject.isOpen(), vi.getTimerCount()]).toEqual([false, 0]);
      const later = subject.start();
      expect(subject.primitive.cancelWaiters()).toBe(1);
      await later.settled;
      expect(later.reason.name).toBe('AbortError');
    });

    when(
      isPrimitive && hasMany,
      '2: `cancelWaiters` rejects in order, options or none',
      async () => {
        const subject = await create();
        const order = [];
        const waits = [undefined, {}, undefined, { timeout: 50 }].map((options, index) =>
          subject.wait(options).catch(() => order.push(index)),
        );
        subject.primitive.cancelWaiters();
        await Promise.all(waits);
        expect(order).toEqual([0, 1, 2, 3]);
      },
    );

    when(
      isPrimitive && hasAllOptions,
      'the constructor’s `timeout` is the default, and a wait’s own wins',
      async () => {
        const subject = await create({ timeout: 50 });
        for (const [options, ms] of [
          [undefined, 50],
          [{}, 50],
          [{ timeout: 80 }, 80],
        ] as const) {
          const wait = subject.start(options);
          vi.advanceTimersByTime(ms - 1);
          await expectPending(wait);
          vi.advanceTimersByTime(1);
          await expectRejected(wait, TimeoutError);
        }
        const patient = subject.start({ timeout: Infinity });
        expect(vi.getTimerCount()).toBe(row.hasTimer ? 1 : 0);
        subject.open();
        await expectGranted(patient);
      },
    );

    when(
      isPrimitive,
      'the constructor refuses a bad `timeout`, and no unknown option',
      async () => {
        for (const [options, , message] of badOptions.slice(0, 4)) {
          await expect(create(options)).rejects.toThrow(message as RegExp);
        }
        const subject = await create({ colour: 'red' });
        const wait = subject.start({ colour: 'red' });
        subject.open();
        await expectGranted(wait);
      },
    );

    for (const [cause, [made, options]] of Object.entries(refusals)) {
      when(
        made ? isPrimitive : hasAllOptions,
        `the stack of ${cause} has the function that awaited`,
        async () => {
          const subject = await create(made);
          async function pay() {
            await subject.wait(options);
          }
          const wait = track(pay());
          vi.advanceTimersByTime(50);
          await expectRejected(wait, made ? TooManyWaitersError : TimeoutError);
          expect(wait.reason.stack).toMatch(/at (async )?pay /);
        },
      );
    }

    when(
      hasAllOptions,
      'the stack of a reason is left alone, even if it is another wait’s timeout',
      async () => {
        const subject = await create();
        const late = subject.start({ timeout: 50 });
        vi.advanceTimersByTime(50);
        await late.settled;
        const { stack } = late.reason;
        const controller = new AbortController();
        const wait = subject.start({ signal: controller.signal, timeout: 50 });
        controller.abort(late.reason);
        await expectRejected(wait, late.reason);
        expect(late.reason.stack).toBe(stack);
      },
    );

    describe.each([
      ['with DOMException', DOMException],
      ['without DOMException', undefined],
    ])('a rejection has a reason %s', (_, Exception) => {
      beforeEach(() => {
        if (!Exception) delete globalThis.DOMException;
        return () => void (globalThis.DOMException = RealDOMException);
      });

      async function expectAbortError(wait) {
        await expectRejected(wait, Exception ?? Error);
        expect(wait.reason.name).toBe('AbortError');
      }

      it('if its signal has none, whenever it aborts', async () => {
        const subject = await create();
        for (const isHeardLate of [false, true]) {
          const { signal, abort } = reasonlessController();
          if (isHeardLate) signal.addEventListener('abort', () => subject.open());
          const wait = subject.start({ signal });
          abort();
          await expectAbortError(wait);
          await expectAbortError(subject.start({ signal }));
        }
      });

      when(isPrimitive, 'if `cancelWaiters` is given none', async () => {
        const subject = await create();
        for (const none of [undefined, null]) {
          const wait = subject.start();
          subject.primitive.cancelWaiters(none);
          await expectAbortError(wait);
        }
      });
    });

    when(
      isPrimitive,
      'the primitive and its guard are no plain objects, for Vue to wrap',
      async () => {
        const subject = await create();
        const wait = subject.start();
        subject.open();
        await expectGranted(wait);
        const tagOf = (object) => Object.prototype.toString.call(object);
        expect(tagOf(subject.primitive)).toBe(`[object ${subject.primitive.constructor.name}]`);
        // Jest mocks the methods of a plain prototype only.
        expect(tagOf(Object.getPrototypeOf(subject.primitive))).toBe('[object Object]');
        if (row.givesGuard) expect(tagOf(wait.value)).toBe('[object Guard]');
      },
    );

    when(hasAllOptions, '`timeout: 0` is now or not at all', async () => {
      const subject = await create();
      const wait = subject.start({ timeout: 0 });
      subject.expectWaiters(0);
      await expectRejected(wait, TimeoutError);
      if (!hasFastPath) return;
      await subject.openFully();
      await expectGranted(subject.start({ timeout: 0 }));
    });

    when(isPrimitive, '`maxWaiters` refuses the wait past it, at once', async () => {
      const maxWaiters = hasMany ? 1 : 0;
      const subject = await create({ maxWaiters });
      const admitted = hasMany ? [subject.start()] : [];
      const refused = subject.start();
      subject.expectWaiters(maxWaiters);
      await expectRejected(refused, TooManyWaitersError);
      expect(refused.reason.code).toBe('ERR_ASYNCEX_TOO_MANY_WAITERS');
      subject.open();
      for (const wait of admitted) await expectGranted(wait);
    });

    when(isPrimitive, '`name` is in errors and in util.inspect', async () => {
      const subject = await create({ name: 'orders' });
      const wait = subject.start({ timeout: 50 });
      expect(subject.primitive.name).toBe('orders');
      expect(inspect(subject.primitive)).toMatch(/name: 'orders'.*waiterCount: 1/s);
      if (!hasAllOptions) return;
      vi.advanceTimersByTime(50);
      await wait.settled;
      expect(wait.reason.code).toBe('ERR_ASYNCEX_TIMEOUT');
      expect(wait.reason.message).toMatch(/50 ms.*orders/);
    });
  });
}
