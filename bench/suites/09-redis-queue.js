import { host, startServer } from '../../test/redis/support/server.js';

/** As JSON, it has 100 bytes. */
const ITEM = { text: 'x'.repeat(89) };

const ours =
  (options) =>
  async ({ connect, inFlight, onItem }) => {
    const { RedisProducerConsumerQueue } = await import('@asyncex/redis');
    const open = () => new RedisProducerConsumerQueue(connect(), 'bench', options);
    const [producer, consumer] = [open(), open()];
    const run = consumer.process(onItem, { concurrency: inFlight });
    return {
      add: (item) => producer.enqueue(item),
      close: () => producer.completeAdding().then(() => run),
    };
  };

/** For each library: starts a consumer that calls `onItem`, and gives a producer's `add`. */
const libraries = {
  asyncex: ours(),
  'asyncex, maxCount 1,000': ours({ maxCount: 1000 }),
  async BullMQ({ port, inFlight, onItem }) {
    const { Queue, Worker } = await import('bullmq');
    const connection = { host, port };
    const queue = new Queue('bench', { connection, defaultJobOptions: { removeOnComplete: true } });
    const worker = new Worker('bench', async (job) => onItem(job.data), {
      connection,
      concurrency: inFlight,
    });
    return {
      add: (item) => queue.add('item', item),
      close: () => worker.close().then(() => queue.close()),
    };
  },
  async 'bare Streams'({ connect, inFlight, onItem }) {
    // ioredis recommends it for many commands at once. With one, it only adds a turn.
    const options = { enableAutoPipelining: inFlight > 1 };
    const [producer, consumer] = [connect(options), connect(options)];
    await producer.xgroup('CREATE', 'bench', 'group', '0', 'MKSTREAM');
    const read = ['GROUP', 'group', 'one', 'COUNT', inFlight, 'BLOCK', 0, 'STREAMS', 'bench', '>'];
    const handle = async ([id, [, text]]) => {
      await onItem(JSON.parse(text));
      await consumer.xack('bench', 'group', id);
    };
    const run = (async () => {
      for (;;) {
        const [[, entries]] = await consumer.xreadgroup(...read);
        if (entries.at(-1)[1][0] === 'end') return;
        await Promise.all(entries.map(handle));
      }
    })();
    return {
      add: (item) => producer.xadd('bench', '*', 'item', JSON.stringify(item)),
      close: () => producer.xadd('bench', '*', 'end', '').then(() => run),
    };
  },
};

/** A library on a server of its own. `measure` gets `pass(count)`, which ends at the last item's call. */
const contestant = (start, inFlight, measure) => async () => {
  const [{ Redis }, server] = await Promise.all([import('ioredis'), startServer()]);
  const { port } = server;
  const clients = [];
  const connect = (options) => clients[clients.push(new Redis({ host, port, ...options })) - 1];
  let remaining, onLast;
  const onItem = () => void (--remaining === 0 && onLast());
  const queue = await start({ port, connect, inFlight, onItem });
  async function pass(count) {
    const last = new Promise((resolve) => (onLast = resolve));
    remaining = count;
    const produce = async () => {
      while (count-- > 0) await queue.add(ITEM);
    };
    await Promise.all([last, ...Array.from({ length: inFlight }, produce)]);
  }
  return {
    measure: () => measure(pass, connect),
    async close() {
      await queue.close();
      await Promise.all(clients.map((client) => client.quit()));
      await server.stop();
    },
  };
};

function throughput(inFlight, count) {
  async function microsecondsPerItem(pass) {
    await pass(count / 2);
    const start = performance.now();
    await pass(count);
    return ((performance.now() - start) * 1000) / count;
  }
  return Object.fromEntries(
    Object.entries(libraries).map(([name, start]) => [
      name,
      contestant(start, inFlight, microsecondsPerItem),
    ]),
  );
}

async function kilobytesOfGrowth(pass, connect) {
  const client = connect();
  // Without the clients' buffers, which Redis resizes on a timer of its own.
  const usedAfter = async (count) => {
    await pass(count);
    const info = await client.info('memory');
    const [used, buffers] = ['used_memory', 'mem_clients_normal'].map((name) =>
      Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)[1]),
    );
    return (used - buffers) / 1000;
  };
  const before = await usedAfter(100_000);
  return Math.max(0, (await usedAfter(1_000_000)) - before);
}

/** Times `consume` on a queue that already has its items, so that the producer sets no limit. */
const draining = (consume) => async () => {
  const { RedisProducerConsumerQueue } = await import('@asyncex/redis');
  const [{ Redis }, server] = await Promise.all([import('ioredis'), startServer()]);
  const client = new Redis({ host, port: server.port });
  const queue = new RedisProducerConsumerQueue(client, 'bench');
  async function microsecondsPerItem(count) {
    for (let added = 0; added < count; added += 1000) {
      await Promise.all(Array.from({ length: 1000 }, () => queue.enqueue(ITEM)));
    }
    let remaining = count;
    const start = performance.now();
    await consume(queue, (done) => void (remaining -= done));
    if (remaining !== 0) throw new Error(`${remaining} items did not arrive`);
    return ((performance.now() - start) * 1000) / count;
  }
  return {
    measure: () => microsecondsPerItem(30_000).then(() => microsecondsPerItem(100_000)),
    close: () => client.quit().then(server.stop),
  };
};

const inBatches = (concurrency) =>
  draining((queue, onDone) =>
    queue.processBatches(500, ({ length }) => onDone(length), { concurrency, untilIdle: true }),
  );

export default [
  {
    id: 'redis-queue-1',
    title: 'Redis queue: a 100-byte item from producer to consumer, one in flight on each side',
    rate: 'Items a second',
    unit: 'µs',
    rounds: 3,
    contestants: throughput(1, 4000),
  },
  {
    id: 'redis-queue-64',
    title: 'Redis queue: a 100-byte item from producer to consumer, 64 in flight on each side',
    rate: 'Items a second',
    unit: 'µs',
    rounds: 3,
    contestants: throughput(64, 30_000),
    summary: { title: 'Redis queue, an item with 64 in flight', peers: ['BullMQ', 'bare Streams'] },
  },
  {
    id: 'redis-queue-batches',
    title: 'Redis queue: consuming a backlog of 100-byte items',
    rate: 'Items a second',
    unit: 'µs',
    rounds: 3,
    compared: [],
    contestants: {
      'asyncex, batches of 500': inBatches(1),
      'asyncex, batches of 500, 2 at once': inBatches(2),
      'asyncex, `process` with 64 in flight': draining((queue, onDone) =>
        queue.process(() => onDone(1), { concurrency: 64, untilIdle: true }),
      ),
    },
    targets: [{ faster: 2, than: 'asyncex, `process` with 64 in flight' }],
  },
  {
    id: 'redis-queue-memory',
    title:
      'Redis queue: growth of the server’s memory over a million items through a queue of 1,000',
    unit: 'kB',
    rounds: 1,
    contestants: { asyncex: contestant(ours({ maxCount: 1000 }), 64, kilobytesOfGrowth) },
    targets: [{ atMost: 500 }],
    compared: [],
  },
];
