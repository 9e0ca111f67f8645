// What each thread does. `create` runs once and gives what can be sent to the threads.

export const ITEM_BYTES = 64;
const CAPACITY = 1024;

const threads = () => import('@asyncex/threads');
const createLock = async () => new (await threads()).SharedLock().handle;

export const locks = {
  lockSync: {
    create: createLock,
    async open(handle) {
      const lock = (await threads()).SharedLock.from(handle);
      return (count, counter) => {
        for (let i = 0; i < count; i++) {
          const guard = lock.lockSync();
          counter[0]++;
          guard.release();
        }
      };
    },
  },
  lock: {
    create: createLock,
    async open(handle) {
      const lock = (await threads()).SharedLock.from(handle);
      return async (count, counter) => {
        for (let i = 0; i < count; i++) {
          const guard = await lock.lock();
          counter[0]++;
          guard.release();
        }
      };
    },
  },
  'bare Atomics': {
    create: () => new Int32Array(new SharedArrayBuffer(4)),
    open: (word) => (count, counter) => {
      for (let i = 0; i < count; i++) {
        while (Atomics.compareExchange(word, 0, 0, 1) !== 0);
        counter[0]++;
        Atomics.store(word, 0, 0);
      }
    },
  },
  'navigator.locks': {
    create: () => 'counter',
    open: (name) => async (count, counter) => {
      const add = () => void counter[0]++;
      for (let i = 0; i < count; i++) await navigator.locks.request(name, add);
    },
  },
};

async function createQueue() {
  const { SharedProducerConsumerQueue } = await threads();
  const options = { maxCount: CAPACITY, maxItemBytes: ITEM_BYTES };
  const { handle } = new SharedProducerConsumerQueue(options);
  return { ends: [handle, handle] };
}

const withQueue = (work) => async (handle) => {
  const queue = (await threads()).SharedProducerConsumerQueue.from(handle);
  return (count) => work(queue, count);
};

const withRing = (work) => async (storage) => {
  const ring = new (await import('ringbuf.js')).RingBuffer(storage, Uint8Array);
  return (count) => work(ring, count);
};

const item = new Uint8Array(ITEM_BYTES).fill(1);

// A receiver returns how many bytes it got.
export const pipes = {
  'enqueueSync, dequeueSync': {
    create: createQueue,
    send: withQueue((queue, count) => {
      for (let i = 0; i < count; i++) queue.enqueueSync(item);
    }),
    receive: withQueue((queue, count) => {
      let bytes = 0;
      for (let i = 0; i < count; i++) bytes += queue.dequeueSync().length;
      return bytes;
    }),
  },
  'enqueue, dequeue': {
    create: createQueue,
    send: withQueue(async (queue, count) => {
      for (let i = 0; i < count; i++) await queue.enqueue(item);
    }),
    receive: withQueue(async (queue, count) => {
      let bytes = 0;
      for (let i = 0; i < count; i++) bytes += (await queue.dequeue()).length;
      return bytes;
    }),
  },
  postMessage: {
    create: () => {
      const { port1, port2 } = new MessageChannel();
      return { ends: [port1, port2], transfer: (port) => [port] };
    },
    send: (port) => (count) => {
      for (let i = 0; i < count; i++) port.postMessage(item);
    },
    receive: (port) => (count) =>
      new Promise((resolve) => {
        let bytes = 0;
        port.on('message', function onItem({ length }) {
          bytes += length;
          if (--count > 0) return;
          port.off('message', onItem);
          resolve(bytes);
        });
      }),
  },
  // The limit: one producer and one consumer only, both spinning, and no array made for each item.
  'ringbuf.js': {
    async create() {
      const { RingBuffer } = await import('ringbuf.js');
      const storage = RingBuffer.getStorageForCapacity(CAPACITY * ITEM_BYTES, Uint8Array);
      return { ends: [storage, storage] };
    },
    send: withRing((ring, count) => {
      for (let i = 0; i < count; i++) {
        while (ring.availableWrite() < ITEM_BYTES);
        ring.push(item);
      }
    }),
    receive: withRing((ring, count) => {
      const received = new Uint8Array(ITEM_BYTES);
      let bytes = 0;
      while (bytes < count * ITEM_BYTES) bytes += ring.pop(received);
      return bytes;
    }),
  },
};
