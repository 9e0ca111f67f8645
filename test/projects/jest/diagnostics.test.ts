import { expect, test } from '@jest/globals';
import { AsyncLock } from 'asyncex';
import { enableDiagnostics, type Report } from 'asyncex/diagnostics';

async function lockTwice(lock: AsyncLock): Promise<void> {
  using _guard = await lock.lock();
  await lock.lock();
}

test('a deadlock through `using` is reported with the lines of this file', async () => {
  const lock = new AsyncLock();
  using _ = enableDiagnostics({ stallAfter: 1, onReport: (report) => lock.cancelWaiters(report) });
  const report = await lockTwice(lock).catch((reason: Report) => reason);
  expect(report?.kind).toBe('deadlock');
  expect(report?.message).toMatch(/Holding.*\n.*diagnostics\.test\.ts:6:/);
  expect(report?.message).toMatch(/and waiting.*\n.*diagnostics\.test\.ts:7:/);
});
