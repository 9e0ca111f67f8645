import {
  AsyncCollection,
  AsyncProducerConsumerQueue,
  dequeueFromAny,
  priorityStore,
  stackStore,
} from '@asyncex/producer-consumer-queue';
import { cancelWaiters, checkModel } from './harness/check.js';
import { dequeueFromAnyModel, QueueModel } from './queue-model.js';

// Many items tie, so a priority store's stability shows.
const compare = (a, b) => (a % 3) - (b % 3);

const KINDS = {
  AsyncProducerConsumerQueue: {
    create: (options) => new AsyncProducerConsumerQueue(options),
    next: (items) => items[0],
  },
  'AsyncCollection (stackStore)': {
    create: (options) => new AsyncCollection(stackStore(), options),
    next: (items) => items.at(-1),
  },
  'AsyncCollection (priorityStore)': {
    create: (options) => new AsyncCollection(priorityStore(compare), options),
    next: (items) => items.toSorted(compare)[0],
  },
};

/** Some queues as one subject, with their iterators and what they dropped. */
function subjectOf(queueCount, create, fromAny, options, pick) {
  const dropped = [];
  const queues = Array.from({ length: queueCount }, () =>
    create({
      ...options,
      maxCount: pick.of(1, 1, 2, 5, undefined),
      whenFull: pick.of(undefined, 'wait', 'wait', 'drop-oldest', 'drop-newest'),
      items: pick.of(false, false, true) ? [pick.serial()] : [],
      onDrop: (item) => dropped.push(item),
    }),
  );
  return {
    queues,
    fromAny,
    dropped,
    iterators: [],
    get waiterCount() {
      return queues.reduce((sum, queue) => sum + queue.waiterCount, 0);
    },
    cancelWaiters: (reason) => queues.map((queue) => queue.cancelWaiters(reason)),
  };
}

/** An action on one of the queues. */
const on = (weight, run) => ({
  weight,
  run: ({ queues }, pick) => run(pick.recent(queues, 'queue'), pick),
});

const ACTIONS = {
  enqueue: on(9, (queue, pick) => queue.enqueue(pick.serial(), pick.options())),
  tryEnqueue: on(2, (queue, pick) => queue.tryEnqueue(pick.serial())),
  dequeue: on(4, (queue, pick) => queue.dequeue(pick.options())),
  dequeueMany: on(1, (queue, pick) => queue.dequeueMany(pick.of(2, 1, Infinity), pick.options())),
  tryDequeue: on(1, (queue) => queue.tryDequeue()),
  outputAvailable: on(1, (queue, pick) => queue.outputAvailable(pick.options())),
  waitUntilEmpty: on(1, (queue, pick) => queue.waitUntilEmpty(pick.options())),
  completeAdding: on(0.5, (queue, pick) => queue.completeAdding(pick.of(undefined, 'a', 'b'))),
  consume: ({ queues, iterators }, pick) =>
    iterators.push(pick.recent(queues, 'queue').consume(pick.options())),
  batches: ({ queues, iterators }, pick) =>
    iterators.push(pick.recent(queues, 'queue').batches(pick.of(2, 1, Infinity), pick.options())),
  // These settle some microtasks after their grant; which item each gets shows their order.
  next: {
    weight: 3,
    lane: null,
    run: ({ iterators }, pick) => pick.recent(iterators, 'iterator')?.next(),
  },
  return: {
    weight: 1,
    lane: null,
    run: ({ iterators }, pick) => pick.recent(iterators, 'iterator')?.return(),
  },
};

function checkQueues(name, queueCount, { create, next }, actions) {
  checkModel(name, {
    product: (options, pick) => subjectOf(queueCount, create, dequeueFromAny, options, pick),
    model: (settings, pick) =>
      subjectOf(
        queueCount,
        (options) => new QueueModel(next, options),
        dequeueFromAnyModel,
        settings,
        pick,
      ),
    observe: ({ queues, dropped }) => [
      queues.map((queue) => [queue.count, queue.isAddingCompleted, queue.waiterCount]),
      dropped.splice(0),
    ],
    actions,
  });
}

for (const [name, kind] of Object.entries(KINDS)) checkQueues(name, 1, kind, ACTIONS);

checkQueues('dequeueFromAny', 3, KINDS.AsyncProducerConsumerQueue, {
  ...ACTIONS,
  enqueue: { ...ACTIONS.enqueue, weight: 6 },
  completeAdding: { ...ACTIONS.completeAdding, weight: 2 },
  // Inside a listener, an aborted wait may rightly get either reason.
  cancelWaiters: { ...cancelWaiters, isTopLevel: true },
  dequeueFromAny: {
    weight: 8,
    lane: null,
    async run({ queues, fromAny }, pick) {
      const asked = [0, 1, 2].map(() => pick.recent(queues, 'queue'));
      const { queue, value } = await fromAny(asked, pick.options());
      return [queues.indexOf(queue), value];
    },
  },
});

const lingeringArguments = (pick) => [
  pick.of(2, 3, Infinity),
  { linger: pick.of(15, 5, 45), ...pick.options() },
];

checkQueues('dequeueMany and batches with linger', 1, KINDS.AsyncProducerConsumerQueue, {
  ...ACTIONS,
  lingering: on(6, (queue, pick) => queue.dequeueMany(...lingeringArguments(pick))),
  lingeringBatches: {
    weight: 3,
    run: ({ queues: [queue], iterators }, pick) =>
      iterators.push(queue.batches(...lingeringArguments(pick))),
  },
});
