// The async methods of the shared primitives, with all parties on one thread.
import {
  SharedAutoResetEvent,
  SharedConditionVariable,
  SharedCountdownEvent,
  SharedLock,
  SharedManualResetEvent,
  SharedMonitor,
  SharedProducerConsumerQueue,
  SharedReaderWriterLock,
  SharedSemaphore,
  utf8Codec,
} from '@asyncex/threads';
import { guardRows, type Row } from '../row.js';
import { conditionRows } from './conditions.js';

const freesAll = { freesAll: true };

/** The rows of `methods`, named in the order: wait, callback form, try, and the try that blocks them. */
function guarded(Class, make, methods, isOpen, traits?): Row[] {
  const [lock, withLock, tryLock, block = tryLock] = methods;
  const names = [lock, withLock].map((method) => `${Class.name}.${method}`);
  const subjectOf = (primitive) => ({
    primitive,
    blocker: primitive[block](),
    lock: (options) => primitive[lock](options),
    withLock: (fn, options) => primitive[withLock](fn, options),
    tryTake: () => primitive[tryLock](),
    isOpen: () => isOpen(primitive),
  });
  return guardRows(names, (options) => subjectOf(make(Class, options)), traits);
}

const plain = (Class, options) => new Class(options);
const withOnePermit = (Class, options) => new Class(1, options);
const isIdle = (lock) => !lock.isWriteLocked && lock.readerCount === 0;

const signalRow = (Class, initial, open, isOpen, traits?): Row => ({
  name: `${Class.name}.wait`,
  ...traits,
  create(options) {
    const primitive = new Class(initial, options);
    return {
      primitive,
      wait: (options) => primitive.wait(options),
      open: () => primitive[open](),
      isOpen: () => isOpen(primitive),
      tryTake: () => primitive.tryWait?.(),
    };
  },
});

const isSet = (event) => event.isSet;

const queueRow = (method, wait, traits?): Row => ({
  name: `SharedProducerConsumerQueue.${method}`,
  ...traits,
  create(options) {
    const isFull = method === 'enqueue';
    const full = isFull && { maxCount: 1, items: ['item'] };
    const queue = new SharedProducerConsumerQueue({ ...options, ...full, codec: utf8Codec });
    const [add, take] = [() => queue.tryEnqueue('item'), () => queue.tryDequeue()];
    return {
      primitive: queue,
      wait: (options) => wait(queue, options),
      open: isFull ? take : add,
      isOpen: () => (queue.count === 0) === isFull,
      tryTake: isFull ? add : take,
    };
  },
});

const rows: Row[] = [
  ...guarded(SharedLock, plain, ['lock', 'withLock', 'tryLock'], (lock) => !lock.isLocked),
  ...guarded(SharedMonitor, plain, ['enter', 'withLock', 'tryEnter'], (it) => !it.isEntered),
  ...guarded(
    SharedSemaphore,
    withOnePermit,
    ['lock', 'withLock', 'tryLock'],
    (semaphore) => semaphore.currentCount === 1,
  ),
  ...guarded(
    SharedReaderWriterLock,
    plain,
    ['writerLock', 'withWriterLock', 'tryWriterLock'],
    isIdle,
  ),
  ...guarded(
    SharedReaderWriterLock,
    plain,
    ['readerLock', 'withReaderLock', 'tryReaderLock', 'tryWriterLock'],
    isIdle,
    freesAll,
  ),
  signalRow(SharedSemaphore, 0, 'release', (semaphore) => semaphore.currentCount > 0),
  signalRow(SharedAutoResetEvent, false, 'set', isSet),
  signalRow(SharedManualResetEvent, false, 'set', isSet, freesAll),
  signalRow(SharedCountdownEvent, 1, 'signal', isSet, freesAll),
  queueRow('enqueue', (queue, options) => queue.enqueue('item', options)),
  queueRow('dequeue', (queue, options) => queue.dequeue(options)),
  queueRow('consume', (queue, options) => queue.consume(options).next()),
  queueRow('outputAvailable', (queue, options) => queue.outputAvailable(options), freesAll),
  ...conditionRows(SharedLock, SharedConditionVariable, SharedMonitor),
];

export default rows.map((row) => ({ ...row, isUnordered: true }));
