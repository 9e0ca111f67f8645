import * as x from 'asyncex';
import { failureOf, same } from './check.js';

const times = (count, task) => Promise.all(Array.from({ length: count }, (_, i) => task(i)));

export default {
  async 'a lock excludes, in order'() {
    const lock = new x.AsyncLock();
    const log = [];
    await times(3, (i) =>
      lock.withLock(async () => {
        log.push(i);
        await null;
        log.push(i);
      }),
    );
    same(log, [0, 0, 1, 1, 2, 2]);
  },

  async 'a wait ends at its signal, its timeout, maxWaiters or cancelWaiters'() {
    const lock = new x.AsyncLock({ maxWaiters: 3 });
    const guard = lock.tryLock();
    const controller = new AbortController();
    const [aborted, late, cancelled, refused] = [
      { signal: controller.signal },
      { timeout: 1 },
      {},
      {},
    ].map((options) => failureOf(() => lock.lock(options)));
    controller.abort(new RangeError());
    same([lock.waiterCount, await aborted, await late], [2, 'RangeError', 'TimeoutError']);
    same(
      [lock.cancelWaiters(), await cancelled, await refused],
      [1, 'AbortError', 'TooManyWaitersError'],
    );
    guard[Symbol.dispose ?? Symbol.for('Symbol.dispose')]();
    same(lock.isLocked, false);
  },

  async 'a semaphore serves a heavy waiter first'() {
    const semaphore = new x.AsyncSemaphore(1);
    const waits = [semaphore.wait({ count: 2 }), semaphore.wait()];
    semaphore.release();
    same([semaphore.currentCount, semaphore.waiterCount], [0, 1]);
    semaphore.release();
    await Promise.all(waits);
  },

  async 'a manual-reset event frees all'() {
    const event = new x.AsyncManualResetEvent();
    const waits = times(3, () => event.wait());
    event.set();
    event.reset();
    await waits;
    same(await failureOf(() => event.wait({ timeout: 0 })), 'TimeoutError');
  },

  async 'an auto-reset event frees one'() {
    const event = new x.AsyncAutoResetEvent();
    const waits = times(2, () => event.wait());
    event.set();
    same(event.waiterCount, 1);
    for (let i = 0; i < 3; i++) event.set();
    await waits;
    same([event.tryWait(), event.tryWait()], [true, false]);
  },

  async 'a countdown opens at zero'() {
    const event = new x.AsyncCountdownEvent(2);
    const wait = event.wait();
    event.signal();
    same(event.waiterCount, 1);
    event.signal();
    await wait;
    same(await failureOf(() => event.addCount()), 'InvalidStateError');
  },

  async 'a condition wait gets its lock back'() {
    const lock = new x.AsyncLock();
    const condition = new x.AsyncConditionVariable(lock);
    const guard = await lock.lock();
    same(
      [await failureOf(() => condition.wait({ timeout: 1 })), lock.isLocked],
      ['TimeoutError', true],
    );
    await Promise.all([condition.wait(), lock.withLock(() => condition.notify())]);
    same([guard.isHeld, lock.isLocked], [true, true]);
  },

  async 'a monitor waits for its predicate'() {
    const monitor = new x.AsyncMonitor();
    let turn = 2;
    const order = [];
    await times(3, (i) =>
      monitor.withLock(async () => {
        await monitor.waitUntil(() => turn === i);
        order.push(turn--);
        monitor.pulseAll();
      }),
    );
    same(order, [2, 1, 0]);
  },

  async 'a reader-writer lock upgrades and downgrades'() {
    const lock = new x.AsyncReaderWriterLock();
    const [reader, upgradeable] = [await lock.readerLock(), await lock.upgradeableReaderLock()];
    const [writing, upgrading] = [lock.writerLock(), upgradeable.upgrade()];
    same([lock.readerCount, lock.tryReaderLock()], [2, undefined]);
    reader.release();
    (await upgrading).release();
    upgradeable.release();
    (await writing).downgrade();
    same([lock.readerCount, lock.isWriteLocked], [1, false]);
  },

  async 'a lazy runs once, and again after a failure'() {
    let runs = 0;
    const factory = async () => (++runs === 1 ? Promise.reject(new RangeError()) : runs);
    const lazy = new x.AsyncLazy(factory, { retryOnFailure: true });
    same(await times(2, () => failureOf(() => lazy)), ['RangeError', 'RangeError']);
    same(await times(2, () => lazy), [2, 2]);
  },

  async 'a bounded queue delivers in order'() {
    const queue = new x.AsyncProducerConsumerQueue({ maxCount: 2 });
    void times(5, (i) => queue.enqueue(i)).then(() => queue.completeAdding());
    const items = [];
    for await (const item of queue) items.push(item);
    same([items, await failureOf(() => queue.dequeue())], [[0, 1, 2, 3, 4], 'QueueCompletedError']);
  },
};
