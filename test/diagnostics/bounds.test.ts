// What diagnostics keep is bounded by count. Here the timer never runs unless a test says so.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createGuard } from '@asyncex/core';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLock } from '@asyncex/lock';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { expect, onTestFinished, test, vi } from 'vitest';
import { collectGarbage, flush } from '../support/async.js';
import { forever, watch } from './watch.js';

const LIMIT = 50_000;

const times = (count, fn) => Array.from({ length: count }, (_, i) => fn(i));
const dropWait = () => void new AsyncManualResetEvent().wait();

test.each([
  ['a pending wait', LIMIT, dropWait],
  ['a guard', LIMIT, () => void new AsyncLock().tryLock()],
  ['a wait for a guard', 2 * LIMIT, () => void new AsyncSemaphore(0).lock()],
])('of the primitives that are dropped with %s, %i are remembered', (_, limit, drop) => {
  const { snapshot } = watch({ stacks: false });
  times(limit + 10, drop);
  expect(snapshot().primitives.length).toBe(limit);
});

test('a primitive beyond the limit can be collected at once', async () => {
  watch({ stacks: false });
  times(LIMIT, dropWait);
  const [reference] = times(1, () => {
    const [event, mark] = [new AsyncManualResetEvent(), {}];
    void event.wait().then(() => mark);
    return new WeakRef(mark);
  });
  for (let i = 0; i < 20 && reference.deref(); i++) await collectGarbage();
  expect(reference.deref()).toBeUndefined();
});

test('there is room again once the dropped primitives have been collected', async () => {
  const { pass, snapshot } = watch({ stacks: false });
  times(LIMIT, dropWait);
  await pass();
  while (snapshot().primitives.length > 1000) await collectGarbage();
  new AsyncLock({ name: 'later' }).tryLock();
  expect(snapshot().primitives.at(-1).name).toBe('later');
});

test('a stall is reported with its holder, whether it began before a flood or in it', async () => {
  const { pass, reports } = watch({ stacks: false });
  const [before, during] = ['before', 'during'].map((name) => new AsyncLock({ name }));
  const stall = (lock) => times(2, () => lock.withLock(forever));
  stall(before);
  times(LIMIT, dropWait);
  stall(during);
  expect(await pass()).toEqual(['stall', 'stall']);
  expect(reports.map(({ snapshot }) => snapshot.primitives)).toMatchObject([
    [{ name: 'before', holders: [{}], waiters: [{}] }],
    [{ name: 'during', holders: [{}], waiters: [{}] }],
  ]);
});

test('the holds of one primitive are bounded, and those left out are still timed', async () => {
  const { snapshot } = watch({ stacks: false });
  const lock = new AsyncReaderWriterLock();
  times(LIMIT + 10, () => void lock.tryReaderLock());
  const messages = [];
  const listener = (message) => messages.push(message);
  subscribe('asyncex:hold', listener);
  onTestFinished(() => void unsubscribe('asyncex:hold', listener));
  lock.tryReaderLock().release();
  await flush();
  expect([snapshot().primitives[0].holders.length, messages.length]).toEqual([LIMIT, 1]);
});

test('a keyed lock, which keeps each held id itself, has all of its holds listed', () => {
  const { snapshot } = watch({ stacks: false });
  const lock = new AsyncKeyedLock();
  times(LIMIT + 10, (id) => lock.tryLock(id));
  expect(snapshot().primitives[0].holders.length).toBe(LIMIT + 10);
});

test('with stacks, a thread that never yields keeps no idle primitive beyond the limit', () => {
  watch();
  times(LIMIT, () => void new AsyncLock());
  // Each `WeakRef` keeps its target until the event loop turns, so no more may be made.
  using weakRef = vi.spyOn(globalThis, 'WeakRef');
  new AsyncLock().tryLock().release();
  expect(weakRef).not.toHaveBeenCalled();
});

test('with stacks, the guards that are watched for a leak are bounded', () => {
  watch();
  const leak = () => void createGuard(() => {});
  const guards = times(LIMIT, () => createGuard(() => {}));
  using register = vi.spyOn(FinalizationRegistry.prototype, 'register');
  leak();
  expect(register).not.toHaveBeenCalled();
  guards[0].release();
  leak();
  expect(register).toHaveBeenCalledOnce();
});

test('the leaks that are remembered, so as to be reported once, are bounded', async () => {
  const { reports } = watch();
  const kept = [];
  async function leak(names, reportCount) {
    // After an `await`, every call has the same stack, and so counts as the same place.
    await flush();
    for (const name of names) (kept[kept.length] = new AsyncLock({ name })).tryLock();
    while (reports.length < reportCount) await collectGarbage();
  }
  const batches = [['first'], times(10_000, String), ['first']];
  for (const names of batches) await leak(names, reports.length + names.length);
  expect(reports.at(-1).message).toContain('"first"');
});
