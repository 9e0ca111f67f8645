// `inWorker(job, data)` runs one of shared-jobs.js on a new thread, and gives its result.
import * as x from 'asyncex/threads';
import { failureOf, same } from './check.js';

const counter = () => new Int32Array(new SharedArrayBuffer(4));

/** Two blocking workers and this thread's async calls increment one plain word. */
const excludes = (make, lock) => async (inWorker) => {
  const [primitive, count, start] = [make(), counter(), new x.SharedCountdownEvent(2)];
  const data = { handle: primitive.handle, method: `${lock}Sync`, count, start: start.handle };
  const workers = Promise.all([inWorker('increment', data), inWorker('increment', data)]);
  await Promise.race([start.wait(), workers]);
  for (let i = 0; i < 500; i++) {
    const guard = await primitive[lock]();
    count[0]++;
    guard.release();
  }
  await workers;
  same(count[0], 40_500);
};

export default {
  'a shared lock excludes': excludes(() => new x.SharedLock(), 'lock'),
  'a shared semaphore excludes': excludes(() => new x.SharedSemaphore(1), 'lock'),
  'a shared monitor excludes': excludes(() => new x.SharedMonitor(), 'enter'),
  'a shared writer excludes': excludes(() => new x.SharedReaderWriterLock(), 'writerLock'),

  async 'shared waits time out and abort'(inWorker) {
    const lock = new x.SharedLock();
    const guard = await lock.lock();
    same(await inWorker('giveUp', lock.handle), ['TimeoutError', 'TimeoutError', 'AbortError']);
    same(await failureOf(() => lock.lockSync()), 'InvalidStateError');
    guard.release();
  },

  async 'shared events wake both ways'(inWorker) {
    const [ping, pong] = [new x.SharedAutoResetEvent(), new x.SharedManualResetEvent()];
    const worker = inWorker('answer', { ping: ping.handle, pong: pong.handle });
    ping.set();
    await Promise.all([pong.wait(), worker]);
    same([ping.isSet, pong.isSet], [false, true]);
  },

  async 'a shared condition is notified'(inWorker) {
    const [lock, flag] = [new x.SharedLock(), counter()];
    const condition = new x.SharedConditionVariable(lock);
    const waiting = lock.withLock(() => condition.waitUntil(() => flag[0] === 1));
    const data = { lock: lock.handle, condition: condition.handle, flag };
    await Promise.all([waiting, inWorker('notify', data)]);
    same(lock.isLocked, false);
  },

  async 'a shared queue carries items in order'(inWorker) {
    const queue = new x.SharedProducerConsumerQueue({
      maxCount: 4,
      maxItemBytes: 16,
      codec: x.jsonCodec,
    });
    const items = [];
    const consume = async () => {
      for await (const item of queue) items.push(item);
    };
    await Promise.all([inWorker('produce', queue.handle), consume()]);
    same(
      items,
      Array.from({ length: 200 }, (_, i) => `é${i}`),
    );
  },

  async 'a thread’s lock is abandoned once it has ended and been reclaimed'(inWorker) {
    const lock = new x.SharedLock();
    lock.reclaim(await inWorker('abandon', lock.handle));
    same((await lock.lock()).wasAbandoned, true);
  },
};
