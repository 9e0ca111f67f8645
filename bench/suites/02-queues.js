import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { contestants, together } from './in-thread/tasks.js';

const CAPACITY = 64;
const ITEMS = 20_000;

// Each maker gives a function that opens a queue. `produce` sends items, `end` closes the queue, and
// `consume` reads until then and returns how many items it got.
const queues = {
  async asyncex() {
    const { AsyncProducerConsumerQueue } = await import('@asyncex/producer-consumer-queue');
    return () => {
      const queue = new AsyncProducerConsumerQueue({ maxCount: CAPACITY });
      return {
        async produce(count) {
          for (let i = 0; i < count; i++) await queue.enqueue(i);
        },
        end: () => queue.completeAdding(),
        consume: () => countItems(queue),
      };
    };
  },
  'Node stream': () => () => {
    // It buffers on both sides.
    const stream = new PassThrough({ objectMode: true, highWaterMark: CAPACITY / 2 });
    return {
      async produce(count) {
        for (let i = 0; i < count; i++) if (!stream.write(i)) await once(stream, 'drain');
      },
      end: () => stream.end(),
      consume: () => countItems(stream),
    };
  },
  'web stream': () => () => {
    const { readable, writable } = new TransformStream({}, {}, { highWaterMark: CAPACITY });
    const writer = writable.getWriter();
    return {
      async produce(count) {
        for (let i = 0; i < count; i++) await writer.write(i);
      },
      end: () => writer.close(),
      consume: () => countItems(readable),
    };
  },
  async 'async-channel'() {
    const { Channel } = await import('async-channel');
    return () => {
      const channel = new Channel(CAPACITY);
      return {
        async produce(count) {
          for (let i = 0; i < count; i++) await channel.push(i);
        },
        end: () => channel.close(),
        consume: () => countItems(channel),
      };
    };
  },
};

async function countItems(iterable) {
  let count = 0;
  for await (const item of iterable) if (item >= 0) count++;
  return count;
}

const between = (producers, consumers) => (open) => async () => {
  const { produce, end, consume } = open();
  const [counts] = await Promise.all([
    together(consumers, consume),
    together(producers, () => produce(ITEMS / producers)).then(end),
  ]);
  const total = counts.reduce((a, b) => a + b);
  if (total !== ITEMS) throw new Error(`${total} of ${ITEMS} items arrived`);
};

export default [
  {
    id: 'queue-one-to-one',
    summary: { title: 'An item through a queue of 64', peers: ['Node stream'] },
    title: 'Queue of 64, one producer to one consumer',
    chart: 'Queue of 64, one producer to one consumer',
    operations: ITEMS,
    contestants: contestants(queues, Object.keys(queues), between(1, 1)),
  },
  {
    id: 'queue-many-to-many',
    title: 'Queue of 64, eight producers to eight consumers',
    operations: ITEMS,
    contestants: contestants(queues, ['asyncex', 'async-channel'], between(8, 8)),
  },
];
