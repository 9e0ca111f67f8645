import { AsyncConditionVariable } from '@asyncex/condition-variable';
import { byPriority, lifo } from '@asyncex/core';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLock } from '@asyncex/lock';
import { AsyncMonitor } from '@asyncex/monitor';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { describe, expect, test } from 'vitest';
import { deferred, flush } from '../support/async.js';
import { forever, STALL_AFTER, watch } from './watch.js';

const nothing = () => {};
const locksNamed = (...names) => names.map((name) => new AsyncLock({ name }));

describe('locks', () => {
  test.each([1, 2, 3, 500])('a cycle of %i is one short report', async (length) => {
    const { pass, reports } = watch();
    const locks = Array.from({ length }, () => new AsyncLock());
    locks.forEach((lock, i) => lock.withLock(() => locks[(i + 1) % length].lock()));
    expect(await pass(STALL_AFTER - 1)).toEqual([]);
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].snapshot.primitives).toHaveLength(length);
    expect(reports[0].message.split('\n').length).toBeLessThan(100);
  });

  test('those who wait behind a deadlock, then or later, are part of it', async () => {
    const { pass, reports } = watch();
    const [a, b, outer] = locksNamed('a', 'b', 'outer');
    a.withLock(() => b.lock());
    b.withLock(() => a.lock());
    outer.withLock(() => a.lock());
    for (let i = 0; i < 50; i++) outer.lock();
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].message).toContain('51 more waits are behind this.');
    a.lock();
    outer.lock();
    expect(await pass()).toEqual(['deadlock']);
  });

  test('two cycles are two reports, even if one task waits for both', async () => {
    const { pass } = watch();
    const [a, b, both] = locksNamed('a', 'b', 'both');
    a.withLock(() => a.lock());
    b.withLock(() => b.lock());
    both.withLock(() => Promise.all([a.lock(), b.lock()]));
    expect(await pass()).toEqual(['deadlock', 'deadlock']);
  });

  test('a cycle passes through a hold that is not the innermost', async () => {
    const { pass } = watch();
    const [outer, inner] = locksNamed('outer', 'inner');
    outer.withLock(() => inner.withLock(() => outer.lock()));
    expect(await pass()).toEqual(['deadlock']);
  });

  test('a cycle that closes late is not a stall first', async () => {
    const { pass } = watch();
    const [a, b] = locksNamed('a', 'b');
    const late = deferred();
    a.withLock(() => b.lock());
    b.withLock(() => late.promise.then(() => a.lock()));
    await pass(STALL_AFTER * 0.9);
    late.resolve();
    expect(await pass(STALL_AFTER * 0.9)).toEqual([]);
    expect(await pass()).toEqual(['deadlock']);
  });

  test('short cycles, one after another, do not hide a stall', async () => {
    const { pass, reports } = watch();
    const [a, b] = locksNamed('a', 'b');
    a.withLock(() => b.lock());
    b.withLock(async () => {
      for (;;) await a.lock().catch(nothing);
    });
    for (let i = 0; i < 10; i++) {
      await pass(STALL_AFTER / 2);
      a.cancelWaiters();
    }
    expect(reports.map(({ kind }) => kind)).toEqual(['stall']);
  });

  test('a task that is not awaited is fine once the hold it began in has ended', async () => {
    const { pass } = watch();
    const [a, b] = locksNamed('a', 'b');
    const slow = deferred();
    const held = await b.lock();
    await a.withLock(() => void b.withLock(() => slow.promise));
    await pass(STALL_AFTER / 2);
    held.release();
    await a.withLock(() => void a.withLock(nothing));
    expect(await pass()).toEqual([]);
  });

  test('while that hold lasts, the report says that the holder may only be slow', async () => {
    const { pass, reports } = watch();
    const [lock] = locksNamed('lock');
    lock.withLock(() => (lock.lock(), forever()));
    await pass();
    expect(reports[0].message).toContain('does not await it, then it is merely slow');
  });

  test('such a task is not charged to a later holder of the same lock', async () => {
    const { pass } = watch();
    const [lock] = locksNamed('lock');
    lock.withLock(() => void lock.lock());
    lock.withLock(forever);
    expect(await pass()).toEqual(['stall']);
  });

  test('a callback that has released its guard holds nothing', async () => {
    const { pass } = watch();
    const [a, b] = locksNamed('a', 'b');
    a.withLock((guard) => (guard.release(), b.lock()));
    a.withLock(forever);
    b.withLock(() => a.lock());
    expect(await pass()).toEqual(['stall']);
  });

  test('locks from before diagnostics were enabled are covered', async () => {
    const [lock, semaphore] = [new AsyncLock(), new AsyncSemaphore(1)];
    const { pass, reports } = watch();
    lock.withLock(() => semaphore.lock());
    semaphore.withLock(() => lock.lock());
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].message).toMatch(/AsyncLock \(unnamed, number \d+\)/);
  });
});

describe('semaphores', () => {
  const nest = (semaphore, count = 1) => semaphore.withLock(() => semaphore.lock({ count }));

  test('every holder waiting for one more permit is one deadlock', async () => {
    const { pass, reports } = watch();
    const pool = new AsyncSemaphore(3, { name: 'pool' });
    for (let i = 0; i < 3; i++) nest(pool);
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].message.match(/Holding 1 permit of AsyncSemaphore "pool"/g)).toHaveLength(3);
  });

  test('a holder that can still free enough makes it a stall, and one that cannot does not', async () => {
    const { pass } = watch();
    const [enough, tooFew] = [new AsyncSemaphore(3), new AsyncSemaphore(3)];
    enough.withLock(forever, { count: 2 });
    nest(enough, 2);
    expect(await pass()).toEqual(['stall']);
    tooFew.withLock(forever, { count: 2 });
    nest(tooFew, 3);
    expect(await pass()).toEqual(['stall', 'deadlock']);
  });

  test.each([
    ['in arrival order', undefined],
    ['by priority', byPriority],
  ])('a light wait cannot pass a heavy one that is stuck, %s', async (_, order) => {
    const { pass, reports } = watch();
    const pool = new AsyncSemaphore(2, { order });
    nest(pool);
    pool.lock({ count: 2 });
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].message).toMatch(/behind another, waiting .* for 2 permits/);
  });

  test('a light wait that an order puts first is not stuck', async () => {
    const { pass } = watch();
    const pool = new AsyncSemaphore(2, { order: lifo });
    pool.withLock(forever);
    nest(pool);
    pool.lock({ count: 2 });
    expect(await pass()).toEqual(['stall']);
  });

  test.each(['wait', 'tryWait'])('a permit taken by %s may come back', async (method) => {
    const { pass } = watch();
    const pool = new AsyncSemaphore(2);
    pool[method]();
    nest(pool);
    expect(await pass()).toEqual(['stall']);
  });

  test('so may one that was added by `release` first', async () => {
    const { pass } = watch();
    const pool = new AsyncSemaphore(0);
    pool.release(2);
    pool.wait();
    nest(pool);
    expect(await pass()).toEqual(['stall']);
  });

  test('so may one taken before diagnostics were enabled', async () => {
    const pool = new AsyncSemaphore(2);
    pool.tryLock();
    const { pass } = watch();
    nest(pool);
    expect(await pass()).toEqual(['stall']);
  });

  test('a wait for more permits than exist is waiting for `release`', async () => {
    const { pass } = watch();
    const pool = new AsyncSemaphore(0);
    pool.release(2);
    nest(pool, 3);
    expect(await pass()).toEqual(['stall']);
  });
});

describe.each(['fifo', 'writer-first'])('a reader-writer lock, %s', (policy) => {
  test('a nested read is fine until a writer comes between', async () => {
    const { pass, reports } = watch();
    const lock = new AsyncReaderWriterLock({ policy });
    await lock.withReaderLock(() => lock.withReaderLock(nothing));
    expect(await pass()).toEqual([]);
    lock.withReaderLock(() => lock.readerLock());
    lock.writerLock();
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].message).toMatch(/for a read lock[^]*behind another.* for the write lock/);
  });

  test('a write inside a read is stuck, whatever the other readers do', async () => {
    const { pass } = watch();
    const lock = new AsyncReaderWriterLock({ policy });
    lock.withReaderLock(forever);
    lock.withReaderLock(() => lock.writerLock());
    expect(await pass()).toEqual(['deadlock']);
  });

  test('a reader that waits for a slow writer is a stall', async () => {
    const { pass } = watch();
    const [lock, other] = [new AsyncReaderWriterLock({ policy }), new AsyncLock()];
    lock.withWriterLock(forever);
    other.withLock(() => lock.readerLock());
    lock.withWriterLock(() => other.lock());
    expect(await pass()).toEqual(['stall']);
  });

  test('an upgrade does not wait for its own read lock', async () => {
    const { pass } = watch();
    const lock = new AsyncReaderWriterLock({ policy });
    lock.withReaderLock(forever);
    const upgradeable = await lock.upgradeableReaderLock();
    lock.writerLock();
    upgradeable.upgrade();
    expect(await pass()).toEqual(['stall']);
  });

  test.each(['readerLock', 'upgradeableReaderLock'])(
    'an upgrade waits for a reader that calls %s',
    async (method) => {
      const { pass } = watch();
      const lock = new AsyncReaderWriterLock({ policy });
      const upgradeable = await lock.upgradeableReaderLock();
      lock.withReaderLock(() => lock[method]());
      upgradeable.upgrade();
      expect(await pass()).toEqual(['deadlock']);
    },
  );

  test('a downgraded writer is a reader', async () => {
    const { snapshot } = watch();
    const lock = new AsyncReaderWriterLock({ policy });
    const reader = (await lock.writerLock()).downgrade();
    expect(snapshot().primitives[0].holders).toMatchObject([{ mode: 'read' }]);
    reader.release();
    expect(snapshot().primitives).toEqual([]);
  });
});

describe('conditions', () => {
  test('a hold that is lent blocks nobody, and a long condition wait is no stall', async () => {
    const { pass, snapshot } = watch();
    const monitor = new AsyncMonitor();
    const waiting = monitor.withLock(() => monitor.wait());
    expect(await pass()).toEqual([]);
    expect(snapshot().primitives).toMatchObject([{ holders: [], waiters: [{ inside: [] }] }]);
    await monitor.withLock(() => monitor.pulse());
    await waiting;
    expect(snapshot().primitives).toEqual([]);
  });

  test('the wait to get the lock back is not charged to the notifier', async () => {
    const { pass, reports } = watch();
    const lock = new AsyncLock();
    const condition = new AsyncConditionVariable(lock);
    const sleeper = () => condition.wait();
    lock.withLock(sleeper);
    lock.withLock(() => (condition.notify(), forever()));
    expect(await pass()).toEqual(['stall']);
    expect(reports[0].message).toMatch(/Waiting .*\n +at sleeper /);
  });

  test('each round of `waitUntil` lends the hold again, from the same line', async () => {
    const { snapshot } = watch();
    const monitor = new AsyncMonitor();
    const sleeper = () => (monitor.waitUntil(() => false), forever());
    monitor.withLock(sleeper);
    await flush();
    monitor.pulse();
    await flush();
    const [{ holders, waiters }] = snapshot().primitives;
    expect([holders, waiters.map(({ stack }) => stack[0].function)]).toEqual([[], ['sleeper']]);
  });

  test('a hold counts again once it is back', async () => {
    const { pass } = watch();
    const monitor = new AsyncMonitor();
    monitor.withLock(() => monitor.wait().then(() => monitor.enter()));
    await flush();
    monitor.pulse();
    expect(await pass()).toEqual(['deadlock']);
  });

  test('a nested monitor is a stall, as anybody may pulse, and the report shows why', async () => {
    const { pass, reports } = watch();
    const [outer, monitor] = [new AsyncLock(), new AsyncMonitor({ name: 'inner' })];
    outer.withLock(() => monitor.withLock(() => monitor.wait()));
    outer.withLock(() => monitor.pulse());
    expect(await pass()).toEqual(['stall']);
    expect(reports[0].message).toMatch(/and waiting .* on AsyncMonitor "inner"/);
  });

  test('it is a deadlock once the sleeper needs the monitor back', async () => {
    const { pass } = watch();
    const [outer, monitor] = [new AsyncLock(), new AsyncMonitor()];
    outer.withLock(() => monitor.withLock(() => monitor.wait()));
    await flush();
    monitor.withLock(() => (monitor.pulse(), outer.lock()));
    expect(await pass()).toEqual(['deadlock']);
  });

  test('a guard released during its own wait leaves no record', async () => {
    const { snapshot } = watch();
    const monitor = new AsyncMonitor();
    const guard = await monitor.enter();
    const waiting = monitor.wait();
    guard.release();
    await expect(waiting).rejects.toThrow('released during');
    expect(snapshot().primitives).toEqual([]);
  });
});

describe('keyed locks', () => {
  test('a number and its text are one lock', async () => {
    const { pass, reports } = watch();
    const lock = new AsyncKeyedLock();
    lock.withLock(7, () => lock.lock('7'));
    expect(await pass()).toEqual(['deadlock']);
    expect(reports[0].message).toContain('id 7 ');
  });

  test.each([
    ['a', 'b', 'id "a"'],
    [1, '1', 'id 1 '],
    [undefined, NaN, 'id NaN'],
    [Symbol('s'), 2n, 'id 2n'],
    [Object.create(null), nothing, 'id <function 2>'],
  ])('each id is a lock of its own: %o and %o', async (first, second, text) => {
    const { pass, reports } = watch();
    const lock = new AsyncKeyedLock({ byIdentity: true });
    lock.withLock(first, () => lock.lock(second));
    const slow = deferred();
    lock.withLock(second, () => slow.promise.then(() => lock.lock(first)));
    expect(await pass()).toEqual(['stall']);
    slow.resolve();
    expect(await pass()).toEqual(['stall', 'deadlock']);
    expect(reports[1].message).toContain(text);
  });

  test('with `permits`, a holder that waits for its own id is stuck only if all holders are', async () => {
    const { pass } = watch();
    const lock = new AsyncKeyedLock({ permits: 2 });
    const slow = deferred();
    lock.withLock('a', () => slow.promise.then(() => lock.lock('a')));
    lock.withLock('a', () => lock.lock('a'));
    expect(await pass()).toEqual(['stall']);
    slow.resolve();
    expect(await pass()).toEqual(['stall', 'deadlock']);
  });

  test('a cycle through an id that has a permit free is no deadlock', async () => {
    const { pass } = watch();
    const lock = new AsyncKeyedLock({ permits: 2 });
    lock.withLock('a', () => lock.withLock('b', forever));
    lock.withLock('b', () => lock.withLock('a', forever));
    expect(await pass()).toEqual([]);
  });

  test.each(['a', 'b'])('the callback of `withLockAll` holds %s', async (id) => {
    const { pass } = watch();
    const lock = new AsyncKeyedLock();
    lock.withLockAll(['a', 'b'], () => lock.lock(id));
    expect(await pass()).toEqual(['deadlock']);
  });

  test('`lockAll` keeps the ids that it has while it waits', async () => {
    const { pass } = watch();
    const lock = new AsyncKeyedLock();
    lock.withLock('b', () => lock.lock('a'));
    lock.lockAll(['a', 'b']);
    expect(await pass()).toEqual(['deadlock']);
  });

  test('its later waits belong to its caller, not to whoever let it move on', async () => {
    const { pass, reports } = watch();
    const lock = new AsyncKeyedLock();
    const first = lock.tryLock('a');
    const caller = () => void lock.lockAll(['a', 'b']);
    caller();
    lock.withLock('b', () => (first.release(), forever()));
    expect(await pass()).toEqual(['stall']);
    expect(reports[0].message).toMatch(/Waiting .* id "b".*\n +at caller /);
  });

  test('and to the holds around its caller', async () => {
    const { pass } = watch();
    const lock = new AsyncKeyedLock();
    const first = lock.tryLock('a');
    lock.withLock('b', () => lock.lockAll(['a', 'b']));
    await flush();
    first.release();
    expect(await pass()).toEqual(['deadlock']);
  });
});
