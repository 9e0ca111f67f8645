import { AsyncLock } from '@asyncex/lock';
import { AsyncMonitor } from '@asyncex/monitor';
import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { guardRows, type Row } from '../row.js';

const lockable = (primitive, isOpen) => ({
  primitive,
  isOpen,
  blocker: primitive.tryLock(),
  lock: (options) => primitive.lock(options),
  withLock: (fn, options) => primitive.withLock(fn, options),
  tryTake: () => primitive.tryLock(),
});

function readerWriterRows(policy): Row[] {
  const names = (...methods) => methods.map((each) => `AsyncReaderWriterLock.${each} (${policy})`);
  const writeLocked = (options, lock, withLock?, tryLock?) => {
    const primitive = new AsyncReaderWriterLock({ ...options, policy });
    return {
      primitive,
      blocker: primitive.tryWriterLock(),
      lock: (options) => primitive[lock](options),
      withLock: (fn, options) => primitive[withLock](fn, options),
      tryTake: tryLock && (() => primitive[tryLock]()),
      isOpen: () => !primitive.isWriteLocked && primitive.readerCount === 0,
    };
  };
  return [
    ...guardRows(names('writerLock', 'withWriterLock'), (options) =>
      writeLocked(options, 'writerLock', 'withWriterLock', 'tryWriterLock'),
    ),
    ...guardRows(
      names('readerLock', 'withReaderLock'),
      (options) => writeLocked(options, 'readerLock', 'withReaderLock'),
      { freesAll: true },
    ),
    ...guardRows(names('upgradeableReaderLock'), (options) =>
      writeLocked(options, 'upgradeableReaderLock'),
    ),
    ...guardRows(
      names('upgrade'),
      async (options) => {
        const primitive = new AsyncReaderWriterLock({ ...options, policy });
        const upgradeable = await primitive.upgradeableReaderLock();
        return {
          primitive,
          blocker: primitive.tryReaderLock(),
          lock: (options) => upgradeable.upgrade(options),
          isOpen: () => primitive.readerCount === 1,
        };
      },
      { waitsAlone: true },
    ),
  ];
}

/** The row of a `waitUntilIdle`. `hold` takes a guard. */
export const idleRow = (Class, args, hold): Row => ({
  name: `${Class.name}.waitUntilIdle`,
  freesAll: true,
  create(options) {
    const primitive = new Class(...args, options);
    const guard = hold(primitive);
    return {
      primitive,
      wait: (options) => primitive.waitUntilIdle(options),
      open: () => guard.release(),
      isOpen: () => !guard.isHeld,
    };
  },
});

export default [
  idleRow(AsyncLock, [], (lock) => lock.tryLock()),
  idleRow(AsyncSemaphore, [2], (semaphore) => semaphore.tryLock()),
  idleRow(AsyncReaderWriterLock, [], (lock) => lock.tryReaderLock()),
  ...guardRows(['AsyncLock.lock', 'AsyncLock.withLock'], (options) => {
    const lock = new AsyncLock(options);
    return lockable(lock, () => !lock.isLocked);
  }),
  ...guardRows(['AsyncSemaphore.lock', 'AsyncSemaphore.withLock'], (options) => {
    const semaphore = new AsyncSemaphore(1, options);
    return lockable(semaphore, () => semaphore.currentCount === 1);
  }),
  ...guardRows(['AsyncMonitor.enter', 'AsyncMonitor.withLock'], (options) => {
    const monitor = new AsyncMonitor(options);
    return {
      primitive: monitor,
      blocker: monitor.tryEnter(),
      lock: (options) => monitor.enter(options),
      withLock: (fn, options) => monitor.withLock(fn, options),
      tryTake: () => monitor.tryEnter(),
      isOpen: () => !monitor.isEntered,
    };
  }),
  ...readerWriterRows('fifo'),
  ...readerWriterRows('writer-first'),
] satisfies Row[];
