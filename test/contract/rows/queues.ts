import {
  AsyncCollection,
  AsyncProducerConsumerQueue,
  byPriority,
  dequeueFromAny,
  stackStore,
} from '@asyncex/producer-consumer-queue';
import { deferred } from '../../support/async.js';
import { withOptions, type Row } from '../row.js';

const queues = {
  AsyncProducerConsumerQueue: (options) => new AsyncProducerConsumerQueue(options),
  AsyncCollection: (options) => new AsyncCollection(stackStore(), options),
};

function rowsOf([kind, make]): Row[] {
  const whileEmpty = (method, wait, traits = {}): Row => ({
    name: `${kind}.${method}`,
    ...traits,
    create(options) {
      const queue = make(options);
      return {
        primitive: queue,
        wait: (options) => wait(queue, options),
        open: () => queue.tryEnqueue('item'),
        isOpen: () => queue.count > 0,
        tryTake: () => queue.tryDequeue(),
      };
    },
  });
  const whileFull = (method, wait, traits = {}): Row => ({
    name: `${kind}.${method}`,
    ...traits,
    create(options) {
      const queue = make({ ...options, maxCount: 1, items: ['item'] });
      return {
        primitive: queue,
        wait: (options) => wait(queue, options),
        open: () => queue.tryDequeue(),
        isOpen: () => queue.count === 0,
        tryTake: () => queue.tryEnqueue('item'),
      };
    },
  });
  // It starts empty, because a lingering read that has an item to take does not time out.
  const lingering = (method, wait): Row => ({
    name: `${kind}.${method}, lingering`,
    create(options) {
      const queue = make(options);
      return {
        primitive: queue,
        wait: (options) => wait(queue, withOptions(options, { linger: Infinity })),
        open: () => ['first', 'second'].forEach((item) => queue.tryEnqueue(item)),
        isOpen: () => queue.count === 2,
      };
    },
  });
  // The wait is over once a call has started. That call never ends, so the pool takes one item.
  const pool = (method, ...args): Row => {
    const wait = (queue, options) => {
      const started = deferred();
      const fn = () => new Promise(() => started.resolve());
      return Promise.race([started.promise, queue[method](...args, fn, options)]);
    };
    return whileEmpty(method, wait, { takesSignalOnly: true });
  };
  const freesAll = { freesAll: true };
  return [
    whileEmpty('dequeue', (queue, options) => queue.dequeue(options)),
    whileEmpty('dequeueMany', (queue, options) => queue.dequeueMany(3, options)),
    lingering('dequeueMany', (queue, options) => queue.dequeueMany(2, options)),
    whileEmpty('batches', (queue, options) => queue.batches(3, options).next()),
    lingering('batches', (queue, options) => queue.batches(2, options).next()),
    whileEmpty('consume', (queue, options) => queue.consume(options).next()),
    pool('process'),
    pool('processBatches', 3),
    whileEmpty('outputAvailable', (queue, options) => queue.outputAvailable(options), freesAll),
    whileEmpty('dequeueFromAny', (queue, options) =>
      dequeueFromAny([queue, make({ order: byPriority })], options),
    ),
    whileFull('enqueue', (queue, options) => queue.enqueue('item', options)),
    whileFull('waitUntilEmpty', (queue, options) => queue.waitUntilEmpty(options), freesAll),
  ];
}

export default Object.entries(queues).flatMap(rowsOf);
