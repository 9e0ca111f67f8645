import { AsyncLock } from '@asyncex/lock';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { expect, test, vi } from 'vitest';
import { collectGarbage, deferred, flush } from '../support/async.js';
import { testPrograms, testShapes } from './using-suite.js';
import { forever, watch } from './watch.js';

// Native `using`, and the other runtimes, are in test/runtimes.
testShapes([process.execPath], false);
testPrograms(process.execPath, false);

test('a function that has waited since before diagnostics charges its hold to nobody else', async () => {
  const lock = new AsyncLock();
  const [handOver, go] = [deferred(), deferred()];
  (async () => {
    using _guard = await handOver.promise;
    go.resolve();
    await forever();
  })();
  go.promise.then(() => lock.lock());
  const { pass } = watch();
  handOver.resolve(lock.tryLock());
  expect(await pass()).toEqual(['stall']);
});

test('an upgrade is inside its read lock once', async () => {
  const { snapshot } = watch();
  const lock = new AsyncReaderWriterLock();
  lock.withReaderLock(forever);
  (async () => {
    using reader = await lock.upgradeableReaderLock();
    await reader.upgrade();
  })();
  await flush();
  const [{ holders, waiters }] = snapshot().primitives;
  expect(waiters[0].inside).toEqual([holders[1].id]);
});

test('a deadlock that is collected whole is no leak', async () => {
  const { pass, snapshot } = watch();
  (async (lock) => {
    using _guard = await lock.lock();
    await lock.lock();
  })(new AsyncLock());
  do await collectGarbage();
  while (!snapshot().primitives[0].holders[0].isLeaked);
  expect(await pass()).toEqual(['deadlock']);
});

test('a guard looks and works as it does with diagnostics off', async () => {
  const plain = new AsyncLock().tryLock();
  const { disable } = watch();
  const [guard, spied] = [await new AsyncLock().lock(), await new AsyncLock().lock()];
  expect(Reflect.ownKeys({ ...guard })).toEqual(Reflect.ownKeys({ ...plain }));
  expect(guard[Symbol.dispose]).toBe(plain[Symbol.dispose]);
  const dispose = (spied[Symbol.dispose] = vi.fn());
  disable();
  {
    using _guard = guard;
    using _spied = spied;
  }
  expect([guard.isHeld, dispose.mock.calls.length]).toEqual([false, 1]);
});
