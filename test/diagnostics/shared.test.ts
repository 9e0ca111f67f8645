import { once } from 'node:events';
import { threadId, Worker } from 'node:worker_threads';
import { TimeoutError } from '@asyncex/core';
import { toMermaid } from '@asyncex/diagnostics';
import { AsyncLock } from '@asyncex/lock';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import {
  SharedLock,
  SharedMonitor,
  SharedReaderWriterLock,
  SharedSemaphore,
} from '@asyncex/threads';
import { expect, onTestFinished, test } from 'vitest';
import { flush } from '../support/async.js';
import { watch } from './watch.js';

/** A pending shared wait keeps the thread alive, so each is cancelled when its test ends. */
function cancelledLater(primitive) {
  onTestFinished(() => void primitive.cancelWaiters());
  return primitive;
}
const ignore = (promise) => void promise.catch(() => {});

test('a cycle on this thread may pass through a shared lock', async () => {
  const { pass, reports } = watch();
  const [shared, local] = [cancelledLater(new SharedLock()), new AsyncLock()];
  ignore(shared.withLock(() => local.lock()));
  ignore(local.withLock(() => shared.lock()));
  expect(await pass()).toEqual(['deadlock']);
  expect(toMermaid(reports[0].snapshot)).toContain(`held by thread ${threadId}`);
});

test('or a shared semaphore or reader-writer lock', async () => {
  const { pass } = watch();
  const pool = cancelledLater(new SharedSemaphore(1));
  const table = cancelledLater(new SharedReaderWriterLock());
  ignore(pool.withLock(() => pool.lock()));
  ignore(table.withReaderLock(() => table.readerLock()));
  ignore(table.withWriterLock(() => {}));
  expect(await pass()).toEqual(['deadlock', 'deadlock']);
});

test.each([0, 1, 2])(
  'a permit that another thread holds makes it a stall, with %i of the two there at first',
  async (initialCount) => {
    const pool = new SharedSemaphore(initialCount);
    pool.release(2 - initialCount);
    const script = new URL('programs/permit-holder.js', import.meta.url);
    const worker = new Worker(script, { workerData: pool.handle });
    await once(worker, 'message');
    const { pass, reports } = watch();
    const nested = pool.withLock(() => pool.withLock(() => 'done'));
    const [kinds, holder] = [await pass(), worker.threadId];
    worker.postMessage('release');
    expect(await nested).toBe('done');
    expect(kinds).toEqual(['stall']);
    expect(reports[0].message).toMatch(new RegExp(`hread ${holder}\\b`));
    expect(reports[0].message).toContain(`hread ${threadId} (this one)`);
  },
);

test('a blocking condition wait lends its hold and gets it back, and disturbs no other wait', () => {
  const { snapshot } = watch();
  const monitor = new SharedMonitor();
  const block = () =>
    monitor.withLockSync(() => {
      expect(() => monitor.waitSync({ timeout: 1 })).toThrow(TimeoutError);
      return snapshot().primitives.map(({ holders, waiters }) => [holders.length, waiters.length]);
    });
  expect(block()).toEqual([[1, 0]]);
  const event = new AsyncManualResetEvent();
  event.wait();
  expect(block()).toEqual([
    [1, 0],
    [0, 1],
  ]);
  event.set();
  expect(snapshot().primitives).toEqual([]);
});

test('an async one is a waiter of the monitor until it is pulsed', async () => {
  const { snapshot } = watch();
  const monitor = new SharedMonitor();
  const waiting = monitor.withLock(() => monitor.wait());
  await flush();
  expect(snapshot().primitives).toMatchObject([
    { kind: 'SharedMonitor', holders: [], waiters: [{ inside: [] }] },
  ]);
  monitor.pulse();
  await waiting;
  expect(snapshot().primitives).toEqual([]);
});
