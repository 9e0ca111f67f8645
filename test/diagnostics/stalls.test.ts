import { AsyncAutoResetEvent } from '@asyncex/auto-reset-event';
import { AsyncBarrier } from '@asyncex/barrier';
import { AsyncCountdownEvent } from '@asyncex/countdown-event';
import { AsyncLazy } from '@asyncex/lazy';
import { AsyncLock } from '@asyncex/lock';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { expect, test } from 'vitest';
import { forever, STALL_AFTER, watch } from './watch.js';

test('a stall names the holder, since when and where, once for all who wait', async () => {
  const { pass, reports } = watch();
  const lock = new AsyncLock({ name: 'cache' });
  const holder = () => void lock.withLock(forever);
  holder();
  await pass(2000);
  for (let i = 0; i < 100; i++) lock.lock();
  expect(await pass(STALL_AFTER - 1)).toEqual([]);
  expect(await pass()).toEqual(['stall']);
  expect(reports[0].message).toMatch(/^asyncex stall.*AsyncLock "cache" has lasted 1.0 s/);
  expect(reports[0].message).toContain('99 more waits are behind it.');
  expect(reports[0].message).toMatch(/Holding .* taken 3.0 s ago\n +at holder \(.*stalls.test.ts:/);
});

test('a hold that was granted after a wait is placed where it was asked for', async () => {
  const { snapshot } = watch();
  const lock = new AsyncLock();
  const first = lock.tryLock();
  const asker = () => void lock.withLock(forever);
  asker();
  first.release();
  expect(snapshot().primitives[0].holders[0].stack[0].function).toBe('asker');
});

test('waits that come and go behind one holder are one problem', async () => {
  const { pass } = watch();
  const lock = new AsyncLock();
  lock.withLock(forever);
  for (let i = 0; i < 3; i++) {
    lock.lock().catch(() => {});
    await pass();
    lock.cancelWaiters();
    expect(await pass()).toEqual(['stall']);
  }
});

test('a backlog that moves is one problem, and a holder that stops it is another', async () => {
  const { pass } = watch();
  const lock = new AsyncLock();
  const waits = Array.from({ length: 30 }, () => lock.lock());
  let kinds;
  for (const wait of waits.slice(0, 20)) {
    kinds = await pass(STALL_AFTER / 2);
    (await wait).release();
  }
  expect(kinds).toEqual(['stall']);
  expect(await pass()).toEqual(['stall', 'stall']);
});

test('a lock that stalls again later is reported again', async () => {
  const { pass } = watch();
  const lock = new AsyncLock();
  for (const expected of [['stall'], ['stall', 'stall']]) {
    const guard = lock.tryLock();
    const next = lock.withLock(() => {});
    expect(await pass()).toEqual(expected);
    guard.release();
    await next;
  }
});

test('holders that wait for one slow holder are one report, which leads to it', async () => {
  const { pass, reports } = watch();
  const [root, middle, end, side] = ['root', 'middle', 'end', 'side'].map(
    (name) => new AsyncLock({ name }),
  );
  root.withLock(forever);
  middle.withLock(() => root.lock());
  end.withLock(() => middle.lock());
  side.withLock(() => root.lock());
  end.lock();
  side.lock();
  expect(await pass()).toEqual(['stall']);
  expect(reports[0].message).toMatch(/Holding AsyncLock "end"[^]*"middle"[^]*Holding .*"root"/);
});

test('unrelated stalls are each reported', async () => {
  const { pass } = watch();
  for (const lock of [new AsyncLock(), new AsyncLock()]) {
    lock.withLock(forever);
    lock.lock();
  }
  expect(await pass()).toEqual(['stall', 'stall']);
});

test('a holder from before diagnostics is said to be unknown', async () => {
  const lock = new AsyncLock();
  const first = lock.tryLock();
  lock.withLock(forever);
  const { pass, reports, snapshot } = watch();
  lock.lock();
  expect(await pass()).toEqual(['stall']);
  expect(reports[0].message).toMatch(/The holder of .* is unknown/);
  first.release();
  expect(snapshot().primitives[0].holders).toMatchObject([{ stack: [] }]);
});

/** A semaphore with two permits. Its limit is 0, so a request for more may wait for `release`. */
function twoPermits(options?) {
  const pool = new AsyncSemaphore(0, options);
  pool.release(2);
  return pool;
}

test('a request for more permits than there are is shown to hold back everyone', async () => {
  const { pass, reports } = watch();
  const pool = twoPermits({ name: 'pool' });
  const greedy = () => void pool.lock({ count: 3 });
  greedy();
  pool.lock();
  expect(await pass()).toEqual(['stall']);
  expect(reports[0].message).toContain('Nobody holds AsyncSemaphore "pool". It has 2 permits.');
  expect(reports[0].message).toMatch(/for 3 permits .*\n +at greedy [^]*holds back every wait/);
});

test.each([
  ['gives no guard', (pool) => pool.wait({ count: 3 }), /Nobody holds[^]*holds back every wait/],
  [
    'has a holder',
    (pool) => (pool.withLock(forever), pool.lock({ count: 3 })),
    /will have 2 permits/,
  ],
  [
    'may yet be met',
    (pool) => (pool.reduce(2), pool.setLimit(2), pool.tryWait(), pool.lock({ count: 2 })),
    /No guard .* 1 permit free/,
  ],
  [
    'is not the first',
    (pool) => (pool.withLock(forever), pool.lock({ count: 2 }), pool.lock({ count: 3 })),
    /behind it:\n +Waiting .* for 3 permits/,
  ],
])('so is one that %s', async (_, start, text) => {
  const { pass, reports } = watch();
  const pool = twoPermits();
  start(pool);
  pool.lock();
  expect(await pass()).toEqual(['stall']);
  expect(reports[0].message).toMatch(text);
});

test('a long hold that nobody waits for is no stall', async () => {
  const { pass } = watch();
  new AsyncLock().withLock(forever);
  expect(await pass()).toEqual([]);
});

test('waits that give no guard are in the snapshot, and are never stalls', async () => {
  const { pass, snapshot } = watch();
  new AsyncProducerConsumerQueue().dequeue();
  new AsyncProducerConsumerQueue({ maxCount: 1, items: [1] }).enqueue(2);
  new AsyncManualResetEvent().wait();
  new AsyncAutoResetEvent().wait();
  new AsyncCountdownEvent(1).wait();
  new AsyncSemaphore(0).wait();
  new AsyncBarrier(2).signalAndWait();
  new AsyncLazy(forever).get();
  expect(await pass()).toEqual([]);
  const files = snapshot().primitives.flatMap(({ waiters }) => waiters[0].stack[0].file);
  expect(files).toEqual(Array(8).fill(expect.stringMatching(/stalls.test.ts$/)));
});
