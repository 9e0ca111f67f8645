import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import { AsyncReaderWriterLock, InvalidStateError } from './index.js';

const misuse = (problem) => new InvalidStateError(`A guard of AsyncReaderWriterLock ${problem}`);
const stateOf = (lock) => [lock.readerCount, lock.isWriteLocked, lock.waiterCount];

it('readers share it, and a new one waits behind a queued writer', () => {
  const lock = new AsyncReaderWriterLock();
  const readers = [lock.tryReaderLock(), lock.tryReaderLock()];
  expect(lock.tryWriterLock()).toBeUndefined();
  void lock.writerLock();
  void lock.readerLock();
  expect([lock.tryReaderLock(), stateOf(lock)]).toEqual([undefined, [2, false, 2]]);
  for (const reader of readers) reader.release();
  expect(stateOf(lock)).toEqual([0, true, 1]);
});

it.each([
  [undefined, 'r1 w1 r2 w2'],
  ['writer-first', 'w1 w2 r1 r2'],
])('under the policy %s the order is %s', async (policy, expected) => {
  const lock = new AsyncReaderWriterLock({ policy });
  const holder = lock.tryWriterLock();
  const order = [];
  const all = ['r1', 'w1', 'r2', 'w2'].map((name) =>
    lock[name[0] === 'r' ? 'withReaderLock' : 'withWriterLock'](() => order.push(name)),
  );
  holder.release();
  await Promise.all(all);
  expect(order.join(' ')).toBe(expected);
});

it('`cancelWaiters` lets no reader in as the writers ahead of it leave', async () => {
  const lock = new AsyncReaderWriterLock({ policy: 'writer-first' });
  const upgradeable = await lock.upgradeableReaderLock();
  lock.tryReaderLock();
  [upgradeable.upgrade(), lock.writerLock(), lock.readerLock()].forEach(track);
  expect([lock.cancelWaiters(), stateOf(lock)]).toEqual([3, [2, false, 0]]);
});

describe('downgrade', () => {
  it('lets in the readers next in line, and no writer', () => {
    const lock = new AsyncReaderWriterLock();
    const writer = lock.tryWriterLock();
    void lock.readerLock();
    void lock.writerLock();
    const reader = writer.downgrade();
    expect([writer.isHeld, reader.isHeld, stateOf(lock)]).toEqual([false, true, [2, false, 1]]);
    expect(() => writer.downgrade()).toThrow(misuse('cannot be downgraded after its release'));
  });

  it('gives a guard that outlives `withWriterLock`', async () => {
    const lock = new AsyncReaderWriterLock();
    const reader = await lock.withWriterLock((writer) => writer.downgrade());
    expect(stateOf(lock)).toEqual([1, false, 0]);
    reader.release();
    expect(stateOf(lock)).toEqual([0, false, 0]);
  });
});

describe('an upgradeable reader', () => {
  it('coexists with plain readers, and with no other of its kind', async () => {
    const lock = new AsyncReaderWriterLock();
    const first = await lock.upgradeableReaderLock();
    lock.tryReaderLock();
    void lock.upgradeableReaderLock();
    expect(stateOf(lock)).toEqual([2, false, 1]);
    first.release();
    expect(stateOf(lock)).toEqual([2, false, 0]);
  });

  it('upgrades ahead of queued writers, then returns to reading', async () => {
    const lock = new AsyncReaderWriterLock();
    const upgradeable = await lock.upgradeableReaderLock();
    const reader = lock.tryReaderLock();
    void lock.writerLock();
    const upgrade = upgradeable.upgrade();
    reader.release();
    const writer = await upgrade;
    expect([stateOf(lock), writer.downgrade]).toEqual([[0, true, 1], undefined]);
    writer.release();
    expect(stateOf(lock)).toEqual([1, false, 1]);
  });

  it('upgrades once at a time, and only while held', async () => {
    const lock = new AsyncReaderWriterLock();
    const upgradeable = await lock.upgradeableReaderLock();
    lock.tryReaderLock();
    const pending = track(upgradeable.upgrade());
    await expect(upgradeable.upgrade()).rejects.toThrow(misuse('is already upgraded or upgrading'));
    upgradeable.release();
    await flush();
    expect(pending.reason).toEqual(misuse('was released while its upgrade was pending'));
    await expect(upgradeable.upgrade()).rejects.toThrow(
      misuse('cannot be upgraded after its release'),
    );
  });

  it('released while upgraded, leaves the write held', async () => {
    const lock = new AsyncReaderWriterLock();
    const upgradeable = await lock.upgradeableReaderLock();
    const writer = await upgradeable.upgrade();
    upgradeable.release();
    expect(inspect(lock, { breakLength: Infinity })).toBe(
      'AsyncReaderWriterLock { readerCount: 0, isWriteLocked: true, waiterCount: 0 }',
    );
    writer.release();
    expect(stateOf(lock)).toEqual([0, false, 0]);
  });
});

it.each([
  ['lifo', new RangeError('policy must be one of "fifo", "writer-first"; got "lifo"')],
  [1, new TypeError('policy must be one of "fifo", "writer-first"; got 1')],
])('refuses the policy %o', async (policy, error) => {
  await expect(async () => new AsyncReaderWriterLock({ policy })).rejects.toStrictEqual(error);
});
