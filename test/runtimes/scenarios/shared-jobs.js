import * as x from 'asyncex/threads';
import { failureOf } from './check.js';

export default {
  increment({ handle, method, count, start }) {
    const primitive = x[handle.kind].from(handle);
    x.SharedCountdownEvent.from(start).signal();
    x.SharedCountdownEvent.from(start).waitSync();
    for (let i = 0; i < 20_000; i++) {
      const guard = primitive[method]();
      count[0]++;
      guard.release();
    }
  },

  async giveUp(handle) {
    const lock = x.SharedLock.from(handle);
    const controller = new AbortController();
    const aborted = failureOf(() => lock.lock({ signal: controller.signal }));
    controller.abort();
    const blocking = await failureOf(() => lock.lockSync({ timeout: 5 }));
    return [blocking, await failureOf(() => lock.lock({ timeout: 5 })), await aborted];
  },

  async answer({ ping, pong }) {
    await x.SharedAutoResetEvent.from(ping).wait();
    x.SharedManualResetEvent.from(pong).set();
  },

  notify({ lock, condition, flag }) {
    x.SharedLock.from(lock).withLockSync(() => (flag[0] = 1));
    x.SharedConditionVariable.from(condition).notifyAll();
  },

  produce(handle) {
    const queue = x.SharedProducerConsumerQueue.from(handle, { codec: x.jsonCodec });
    for (let i = 0; i < 200; i++) queue.enqueueSync(`é${i}`);
    queue.completeAdding();
  },

  abandon(handle) {
    const lock = x.SharedLock.from(handle);
    lock.lockSync();
    return lock.threadId;
  },

  holdForEver(handle) {
    x.SharedLock.from(handle).lockSync();
    setInterval(() => {}, 1000);
  },

  holdAndThrow(handle) {
    x.SharedLock.from(handle).lockSync();
    throw new Error('crashed');
  },

  holdThroughExitListener(handle) {
    const lock = x.SharedLock.from(handle);
    globalThis.process.on('exit', () => lock.lockSync());
  },

  /** Another build of asyncex marks its own `exit` listener in this way. */
  holdBesideAnotherBuild(handle) {
    x.SharedLock.from(handle).lockSync();
    const listener = Object.assign(() => {}, { [Symbol.for('asyncex.exitListener')]: true });
    globalThis.process.on('exit', listener);
  },

  /** Keeps an `exit` listener in last place, and says whether the event loop still runs. */
  async competeForLastPlace(handle) {
    const { process } = globalThis;
    const listener = () => {};
    x.SharedLock.from(handle);
    process.on('newListener', (event, added) => {
      if (event !== 'exit' || added === listener) return;
      queueMicrotask(() => process.off('exit', listener).on('exit', listener));
    });
    process.on('exit', listener);
    return new Promise((resolve) => setTimeout(resolve, 1, 'running'));
  },

  holdAndExit(handle) {
    x.SharedLock.from(handle).lockSync();
    globalThis.process.exit(3);
  },
};
