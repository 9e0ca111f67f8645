import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import {
  AsyncConditionVariable,
  AsyncLock,
  byPriority,
  InvalidStateError,
  TimeoutError,
} from './index.js';

function create(lockOptions?, conditionOptions?) {
  const lock = new AsyncLock(lockOptions);
  const condition = new AsyncConditionVariable(lock, conditionOptions);
  /** Takes the free lock and waits with it. */
  const start = (wait = () => condition.wait()) => {
    const guard = lock.tryLock();
    return Object.assign(track(wait()), { guard });
  };
  return { lock, condition, start };
}

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

describe('wait', () => {
  it('gives up the lock, and holds it again under the same guard', async () => {
    const { lock, condition, start } = create();
    const wait = start();
    expect([lock.isLocked, wait.guard.isHeld]).toEqual([false, true]);
    condition.notify();
    expect(lock.isLocked).toBe(true);
    await flush();
    expect(wait.status).toBe('granted');
    wait.guard.release();
    expect(lock.isLocked).toBe(false);
  });

  it('needs the lock', async () => {
    const { condition } = create({}, { name: 'ready' });
    for (const wait of [condition.wait(), condition.waitUntil(() => true)]) {
      await expect(wait).rejects.toThrow(
        new InvalidStateError('Hold the lock before waiting on AsyncConditionVariable "ready"'),
      );
    }
  });

  it('cannot borrow the hold of a wait that has yet to resume', async () => {
    const { condition, start } = create();
    const wait = start();
    condition.notify();
    await expect(condition.wait()).rejects.toThrow(InvalidStateError);
    await flush();
    expect(wait.status).toBe('granted');
  });

  it.each([
    ['abort', ({ controller }) => controller.abort()],
    ['timeout', () => vi.advanceTimersByTime(10)],
    ['cancelWaiters', ({ condition }) => condition.cancelWaiters()],
  ])('retakes the lock after %s, whatever the lock’s limit or cancelWaiters', async (_, end) => {
    const { lock, condition, start } = create({ maxWaiters: 0 });
    const controller = new AbortController();
    const wait = start(() => condition.wait({ signal: controller.signal, timeout: 10 }));
    const other = lock.tryLock();
    end({ controller, condition });
    expect(lock.cancelWaiters()).toBe(0);
    await flush();
    expect(wait.status).toBe('pending');
    other.release();
    await flush();
    expect([wait.status, lock.isLocked]).toEqual(['rejected', true]);
  });

  it('retakes an ordered lock with its priority, and a plain one without', async () => {
    for (const order of [byPriority, undefined]) {
      const { lock, condition, start } = create({ order }, { order: byPriority });
      const wait = start(() => condition.wait({ priority: 1 }));
      const holder = lock.tryLock();
      const earlier = track(lock.lock());
      condition.notify();
      holder.release();
      await flush();
      expect([wait.status, earlier.status]).toEqual(
        order ? ['granted', 'pending'] : ['pending', 'granted'],
      );
    }
  });

  it('retakes the lock with no time limit, whatever the defaults', async () => {
    const { lock, start } = create({ timeout: 5 }, { timeout: 10 });
    const wait = start();
    const other = lock.tryLock();
    await vi.advanceTimersByTimeAsync(1000);
    expect(wait.status).toBe('pending');
    other.release();
    await flush();
    expect([wait.reason.name, lock.isLocked]).toEqual(['TimeoutError', true]);
  });

  it.each(['add', 'first', 'remove'])(
    'retakes the lock although its order’s `%s` throws',
    async (method) => {
      const order = () => ({ ...byPriority(), [method]: vi.fn().mockThrow('broken') });
      const { lock, condition, start } = create({ order });
      const waits = [start(), start()];
      let holder = lock.tryLock();
      condition.notifyAll();
      for (const _ of waits) {
        await flush();
        const before = waits.filter(({ status }) => status === 'pending');
        holder.release();
        await flush();
        const resumed = before.filter(({ status }) => status !== 'pending');
        expect([resumed.map(({ status }) => status), lock.isLocked]).toEqual([['granted'], true]);
        holder = resumed[0].guard;
      }
      holder.release();
      expect(lock.isLocked).toBe(false);
    },
  );

  it('misses a notification that came before it', async () => {
    const { condition, start } = create();
    condition.notify();
    condition.notifyAll();
    const wait = start();
    await flush();
    expect(wait.status).toBe('pending');
  });
});

describe('a guard released during its own wait', () => {
  it('rejects that wait, and frees nobody else’s hold', async () => {
    const { lock, start } = create({ name: 'state' });
    const wait = start();
    const other = lock.tryLock();
    wait.guard.release();
    await flush();
    expect(wait.reason).toEqual(
      new InvalidStateError(
        'The guard of AsyncLock "state" was released during its own condition wait',
      ),
    );
    expect([lock.isLocked, lock.waiterCount]).toEqual([true, 0]);
    other.release();
    expect(lock.isLocked).toBe(false);
  });

  it('passes its notification on, at once and only once', async () => {
    const { condition, start } = create();
    const waits = [start(), start(), start()];
    condition.notify();
    waits[0].guard.release();
    expect(condition.waiterCount).toBe(1);
    await flush();
    expect(waits.map(({ status }) => status)).toEqual(['rejected', 'granted', 'pending']);
    expect(condition.waiterCount).toBe(1);
  });

  it('never lets `waitUntil` give up another’s hold, in whichever microtask it happens', async () => {
    for (let ticks = 0; ticks < 12; ticks++) {
      const { lock, condition, start } = create();
      const wait = start(() => condition.waitUntil(() => false));
      condition.notify();
      for (let i = 0; i < ticks; i++) await undefined;
      wait.guard.release();
      const other = lock.tryLock();
      await flush();
      expect([other.isHeld, lock.isLocked]).toEqual([true, true]);
      expect(wait.reason).toBeInstanceOf(InvalidStateError);
    }
  });

  it('ends a `waitUntil` whose predicate released it at the first check', async () => {
    const { lock, condition } = create();
    const guard = lock.tryLock();
    const other = lock.lock();
    await expect(condition.waitUntil(() => guard.release())).rejects.toThrow(InvalidStateError);
    expect([(await other).isHeld, lock.isLocked]).toEqual([true, true]);
  });

  it('ends a `waitUntil` whose own predicate released it', async () => {
    const { lock, condition, start } = create();
    let checks = 0;
    const wait = start(() => condition.waitUntil(() => checks++ > 0 && wait.guard.release()));
    condition.notify();
    const other = lock.lock();
    await flush();
    expect(wait.reason).toBeInstanceOf(InvalidStateError);
    expect([(await other).isHeld, lock.isLocked]).toEqual([true, true]);
  });
});

describe('waitUntil', () => {
  it('checks first, then under the lock after each notification', async () => {
    const { lock, condition, start } = create();
    const checks = [];
    const wait = start(() => condition.waitUntil(() => checks.push(lock.isLocked) === 3));
    for (const count of [1, 2]) {
      await flush();
      expect([checks.length, wait.status]).toEqual([count, 'pending']);
      condition.notify();
    }
    await flush();
    expect([checks, wait.status]).toEqual([[true, true, true], 'granted']);
  });

  it('has one timeout for the whole call', async () => {
    const { lock, condition, start } = create({}, { name: 'ready' });
    const wait = start(() => condition.waitUntil(() => false, { timeout: 100 }));
    vi.advanceTimersByTime(60);
    condition.notify();
    await flush();
    vi.advanceTimersByTime(40);
    await flush();
    expect(wait.reason).toEqual(
      new TimeoutError('Timed out after 100 ms waiting for AsyncConditionVariable "ready"'),
    );
    expect(lock.isLocked).toBe(true);
  });

  it.each([true, false])('checks once more if time ran out while retaking: %s', async (isMet) => {
    const { lock, condition, start } = create();
    const predicate = vi.fn(() => isMet).mockReturnValueOnce(false);
    const wait = start(() => condition.waitUntil(predicate, { timeout: 100 }));
    const other = lock.tryLock();
    condition.notify();
    vi.advanceTimersByTime(100);
    other.release();
    await flush();
    expect(wait.status).toBe(isMet ? 'granted' : 'rejected');
  });

  it('takes no notification from an earlier abort listener, when it has a timeout too', async () => {
    const { condition, start } = create();
    const controller = new AbortController();
    const { signal } = controller;
    signal.addEventListener('abort', () => condition.notify());
    const predicate = vi.fn(() => true).mockReturnValueOnce(false);
    const aborted = start(() => condition.waitUntil(predicate, { signal, timeout: 100 }));
    start();
    controller.abort('stop');
    await flush();
    expect([aborted.reason, condition.waiterCount]).toEqual(['stop', 0]);
  });

  it('passes the notification on if the predicate throws', async () => {
    const { lock, condition, start } = create();
    const error = new Error('broken');
    const predicate = vi.fn().mockReturnValueOnce(false).mockThrowOnce(error);
    const failing = start(() => condition.waitUntil(predicate));
    const next = start();
    condition.notify();
    await flush();
    expect([failing.reason, lock.isLocked]).toEqual([error, true]);
    failing.guard.release();
    await flush();
    expect(next.status).toBe('granted');
  });

  it('refuses a predicate that is async, or no function', async () => {
    const { lock, condition } = create();
    lock.tryLock();
    await expect(condition.waitUntil(async () => false)).rejects.toThrow(
      new TypeError('predicate() must be synchronous; got [object Promise]'),
    );
    await expect(condition.waitUntil(true)).rejects.toThrow('predicate must be a function');
  });
});

it('needs an AsyncLock', () => {
  expect(() => new AsyncConditionVariable()).toThrow(
    'lock must be an AsyncLock from the same release; got undefined',
  );
  expect(() => new AsyncConditionVariable({})).toThrow(TypeError);
});

it('shows its state to util.inspect', () => {
  const { condition, start } = create();
  start();
  expect(inspect(condition)).toBe('AsyncConditionVariable { isLocked: false, waiterCount: 1 }');
});
