import { getEventListeners } from 'node:events';
import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { flush, track } from '../../../../test/support/async.js';
import { byPriority, lifo, TimeoutError, TooManyWaitersError, WaitQueue } from '../index.js';

/** A queue whose requests cost tokens. */
function create(options?, hooks?) {
  const state = { tokens: 0, waiters: [] };
  const queue = new WaitQueue<number, number>(
    {
      canGrant: (cost) => cost <= state.tokens,
      grant: (cost) => ((state.tokens -= cost), cost),
      onWait: (_, waiter) => state.waiters.push(waiter),
      ...hooks,
    },
    options,
  );
  const give = (tokens) => ((state.tokens += tokens), queue.serve());
  return { queue, state, give };
}

const statuses = async (waits) => (await flush(), waits.map(({ status }) => status));

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

describe('serving', () => {
  it('counts the grants, and stops at the first refusal', async () => {
    const { queue, give } = create();
    const waits = [1, 1, 3, 1].map((cost) => track(queue.wait(cost)));
    expect(give(3)).toBe(2);
    expect(await statuses(waits)).toEqual(['granted', 'granted', 'pending', 'pending']);
    expect(queue.tryWait(1)).toBeUndefined();
  });

  it('`wake` grants without asking, then serves those held back', async () => {
    const { queue, give } = create({}, { grant: () => {} });
    const waits = [5, 1, 5].map((cost) => track(queue.wait(cost)));
    give(1);
    expect(queue.wake(1)).toBe(1);
    expect(await statuses(waits)).toEqual(['granted', 'granted', 'pending']);
  });

  it('keeps the stack flat when each grant serves again', () => {
    const { queue, give } = create({}, { grant: () => give(0) });
    for (let i = 0; i < 20_000; i++) void queue.wait(1);
    expect(give(1)).toBe(20_000);
  });

  it('a grant that throws rejects that wait alone', async () => {
    const grant = vi.fn().mockThrowOnce('no');
    const { queue, give } = create({}, { grant });
    const waits = [1, 1].map((cost) => track(queue.wait(cost)));
    give(1);
    expect(await statuses(waits)).toEqual(['rejected', 'granted']);
    expect(waits[0].reason).toBe('no');
  });

  it('`cancel` rejects a waiter of its own, once', async () => {
    const { queue, state } = create();
    const wait = queue.wait(1);
    const [waiter] = state.waiters;
    expect(create().queue.cancel(waiter, 'foreign')).toBe(false);
    expect([queue.cancel(waiter, 'first'), queue.cancel(waiter, 'again')]).toEqual([true, false]);
    await expect(wait).rejects.toBe('first');
  });
});

describe('a broken order', () => {
  const broken = (overrides) => create({ order: () => ({ ...lifo(), ...overrides }) });
  const fail = () => {
    throw 'broken';
  };

  it('refuses the wait if `add` throws', async () => {
    const { queue } = broken({ add: fail });
    await expect(queue.wait(1, { timeout: 5 })).rejects.toBe('broken');
    expect([queue.waiterCount, vi.getTimerCount()]).toEqual([0, 0]);
  });

  it('rejects its waiters if `first` throws', async () => {
    const { queue } = broken({ first: fail });
    await expect(queue.wait(1)).rejects.toBe('broken');
    expect(queue.waiterCount).toBe(0);
  });

  it.each([undefined, { priority: 0 }])(
    'rejects its waiters if `first` gives %o',
    async (first) => {
      const { queue } = broken({ first: () => first });
      await expect(queue.wait(1)).rejects.toThrow(
        /^order\.first\(\) must be a pending waiter; got/,
      );
    },
  );

  it('grants nobody twice and strands nobody if `remove` throws', async () => {
    const { queue, state, give } = broken({ remove: fail });
    const waits = [1, 1].map((cost) => track(queue.wait(cost)));
    give(5);
    expect(await statuses(waits)).toEqual(['rejected', 'granted']);
    expect([state.tokens, queue.waiterCount]).toEqual([4, 0]);
  });
});

describe('signals and timers', () => {
  it('an event that is only named "abort" ends nothing', async () => {
    const { queue } = create();
    const controller = new AbortController();
    const wait = track(queue.wait(1, { signal: controller.signal }));
    controller.signal.dispatchEvent(new Event('abort'));
    expect(queue.waiterCount).toBe(1);
    controller.abort();
    expect(await statuses([wait])).toEqual(['rejected']);
  });

  it('a shared signal is heard until its last waiter leaves, and again for the next', async () => {
    const { queue, give } = create();
    const controller = new AbortController();
    const { signal } = controller;
    const listeners = () => getEventListeners(signal, 'abort').length;
    for (const cost of [1, 1]) void queue.wait(cost, { signal });
    expect([give(1), listeners(), give(1), listeners()]).toEqual([1, 1, 1, 0]);
    const later = queue.wait(1, { signal });
    controller.abort('stop');
    await expect(later).rejects.toBe('stop');
  });

  it('a wait with no timeout sets no timer', () => {
    void create().queue.wait(1, { signal: new AbortController().signal, timeout: Infinity });
    expect(vi.getTimerCount()).toBe(0);
  });

  it.each([2, 2 ** 31 - 1, 2 ** 31])('a timeout of %d ms ends the wait then', (timeout) => {
    const { queue } = create();
    track(queue.wait(1, { timeout }));
    vi.advanceTimersByTime(timeout - 1);
    expect(queue.waiterCount).toBe(1);
    vi.advanceTimersByTime(1);
    expect([queue.waiterCount, vi.getTimerCount()]).toEqual([0, 0]);
  });
});

it('shows its waiters to util.inspect', () => {
  const { queue } = create();
  void queue.wait(1);
  expect(inspect(queue)).toBe('WaitQueue { waiterCount: 1 }');
});

describe('errors', () => {
  it('name the queue', async () => {
    const { queue } = create({ name: 'a "b"', maxWaiters: 1 });
    const label = 'WaitQueue "a \\"b\\""';
    const cancelled = queue.wait(1);
    await expect(queue.wait(1, { timeout: 0 })).rejects.toThrow(
      new TimeoutError(`Timed out after 0 ms waiting for ${label}`),
    );
    await expect(queue.wait(1)).rejects.toThrow(
      new TooManyWaitersError(`${label} has reached its maxWaiters of 1`),
    );
    queue.cancelWaiters();
    await expect(cancelled).rejects.toMatchObject({
      name: 'AbortError',
      message: `The wait for ${label} was cancelled`,
    });
  });

  it.each([
    [null, TypeError, 'options must be an options object; got null'],
    [100, TypeError, 'options must be an options object; got 100'],
    [[], TypeError, 'options must be an options object; got [object Array]'],
    [AbortSignal.abort(), TypeError, 'options must be an options object; got [object AbortSignal]'],
    [{ signal: null }, TypeError, 'signal must be an AbortSignal; got null'],
    [
      { signal: { aborted: false } },
      TypeError,
      'signal must be an AbortSignal; got [object Object]',
    ],
    [
      { signal: new EventTarget() },
      TypeError,
      'signal must be an AbortSignal; got [object EventTarget]',
    ],
    [{ timeout: '5' }, TypeError, 'timeout must be 0 or more ms; got "5"'],
    [{ timeout: 5n }, TypeError, 'timeout must be 0 or more ms; got 5n'],
    [
      { timeout: Object.create(null) },
      TypeError,
      'timeout must be 0 or more ms; got [object Object]',
    ],
    [{ timeout: -1 }, RangeError, 'timeout must be 0 or more ms; got -1'],
    [{ priority: '1' }, TypeError, 'priority must be a number; got "1"'],
    [{ priority: NaN }, RangeError, 'priority must be a number; got NaN'],
    [{ tryFirst: 1 }, TypeError, 'tryFirst must be a boolean; got 1'],
  ])('a wait refuses %o', async (options, ErrorClass, message) => {
    const { queue } = create({ order: byPriority });
    await expect(queue.wait(0, options)).rejects.toStrictEqual(new ErrorClass(message));
  });

  it('a wait refuses a priority where there is no order', async () => {
    await expect(create().queue.wait(0, { priority: 1 })).rejects.toStrictEqual(
      new TypeError('priority must be left out where there is no order; got 1'),
    );
  });

  it.each([
    [{ name: 1 }, 'name must be a string; got 1'],
    [{ maxWaiters: -1 }, 'maxWaiters must be an integer from 0 to Infinity; got -1'],
    [{ maxWaiters: 1.5 }, 'maxWaiters must be an integer from 0 to Infinity; got 1.5'],
    [{ order: 'lifo' }, 'order must be a function; got "lifo"'],
    [{ order: () => {} }, 'order().add must be a function; got undefined'],
    [{ order: () => ({ add() {} }) }, 'order().first must be a function'],
    [{ order: () => ({ add() {}, first() {} }) }, 'order().remove must be a function'],
  ])('the constructor refuses %o', (options, message) => {
    expect(() => create(options)).toThrow(message);
  });

  it('the constructor refuses half a rule', () => {
    expect(() => new WaitQueue({ grant() {} })).toThrow('rule.canGrant must be a function');
    expect(() => new WaitQueue({ canGrant() {} })).toThrow('rule.grant must be a function');
  });
});

it('refuses a bad count to wake, and finds nothing to cancel without a waiter', () => {
  const queue = new WaitQueue({ canGrant: () => false, grant() {} });
  void queue.wait();
  for (const count of [-1, 0.5, NaN]) expect(() => queue.wake(count)).toThrow(/^count must be/);
  expect([queue.cancel(undefined, 'gone'), queue.waiterCount]).toEqual([false, 1]);
});

it.each(['add', 'first'])(
  'rejects a pinned waiter too if its order throws in `%s`',
  async (method) => {
    const broken = () => {
      throw 'broken';
    };
    const rule = { canGrant: () => false, grant() {}, isPinned: () => true };
    const order = () => ({ add() {}, first() {}, remove() {}, [method]: broken });
    await expect(new WaitQueue(rule, { order }).wait()).rejects.toBe('broken');
  },
);
