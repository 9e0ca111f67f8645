import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { AsyncConditionVariable } from '@asyncex/condition-variable';
import { createGuard, WaitQueue } from '@asyncex/core';
import { enableDiagnostics, toMermaid } from '@asyncex/diagnostics';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLock } from '@asyncex/lock';
import { AsyncMonitor } from '@asyncex/monitor';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { DeferralManager } from '@asyncex/tasks';
import {
  SharedConditionVariable,
  SharedLock,
  SharedMonitor,
  SharedProducerConsumerQueue,
} from '@asyncex/threads';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { collectGarbage, flush } from '../support/async.js';
import { forever, STALL_AFTER, watch } from './watch.js';

describe('snapshot', () => {
  test('is plain JSON of who holds and who waits', async () => {
    const { pass, snapshot } = watch();
    const pool = new AsyncSemaphore(3, { name: 'pool' });
    const queue = new AsyncProducerConsumerQueue();
    new AsyncLock({ name: 'idle' }).tryLock().release();
    pool.withLock(() => Promise.all([queue.dequeue(), forever()]), { count: 2 });
    await pass(30);
    pool.lock({ count: 3 });
    await pass(12);

    const taken = snapshot();
    expect(JSON.parse(JSON.stringify(taken))).toStrictEqual(taken);
    expect(taken.primitives).toMatchObject([
      {
        kind: 'AsyncSemaphore',
        name: 'pool',
        state: { currentCount: 1 },
        holders: [{ mode: 'permits', count: 2, heldFor: 42, isLeaked: false }],
        waiters: [{ mode: 'permits', count: 3, waitedFor: 12, inside: [] }],
      },
      {
        kind: 'AsyncProducerConsumerQueue',
        holders: [],
        waiters: [{ waitedFor: 42, inside: [taken.primitives[0].holders[0].id] }],
      },
    ]);
  });
});

test('a frame has the line of the source, where the test runner has compiled it', () => {
  const { snapshot } = watch();
  const [guard, { stack }] = [new AsyncLock().tryLock(), new Error()];
  const [{ file, line }] = snapshot().primitives[0].holders[0].stack;
  expect(stack.split('\n')[1]).toContain(`${file}:${line}:`);
  guard.release();
});

describe('a leak', () => {
  test.each([
    ['DeferralManager', () => new DeferralManager().getDeferral()],
    ['AsyncKeyedLock', () => new AsyncKeyedLock().lockAll(['a'])],
    ['a primitive of your own', () => createGuard(() => {})],
  ])('of a guard of %s is reported, and a release is not', async (name, take) => {
    const { pass, reports } = watch();
    const tidy = async () => (await take()).release();
    const leaky = () => void take();
    await tidy();
    leaky();
    while (reports.length === 0) await collectGarbage();
    expect(await pass()).toEqual(['leaked-guard']);
    expect(reports[0].message).toMatch(new RegExp(`a guard of .*${name}[^]*at leaky `));
  });

  test('is not reported while the program has kept only `release`', async () => {
    const { pass } = watch({ stallAfter: Infinity });
    const lock = new AsyncLock();
    const { release } = lock.tryLock();
    await collectGarbage();
    await collectGarbage();
    expect(await pass()).toEqual([]);
    release();
    expect(lock.isLocked).toBe(false);
  });

  test('of a custom guard is placed at its wait, not at the release that granted it', async () => {
    const { reports } = watch();
    const queue = new WaitQueue({ canGrant: () => false, grant: () => createGuard(() => {}) });
    const leaky = () => void queue.wait();
    leaky();
    queue.wake();
    while (reports.length === 0) await collectGarbage();
    expect(reports[0].message).toMatch(/Holding .*\n +at leaky /);
  });
});

describe('a condition wait that began before diagnostics were enabled', () => {
  const withCondition = (lock, Condition) => {
    const condition = new Condition(lock);
    return { lock, wait: () => condition.wait(), notify: () => condition.notify() };
  };
  const asMonitor = (lock) => ({ lock, wait: () => lock.wait(), notify: () => lock.pulse() });

  test.each([
    ['AsyncConditionVariable', () => withCondition(new AsyncLock(), AsyncConditionVariable)],
    ['SharedConditionVariable', () => withCondition(new SharedLock(), SharedConditionVariable)],
    ['AsyncMonitor', () => asMonitor(new AsyncMonitor())],
    ['SharedMonitor', () => asMonitor(new SharedMonitor())],
  ])('leaves no holder and no report on %s', async (_, make) => {
    const { lock, wait, notify } = make();
    const running = lock.withLock(wait);
    await flush();
    const { pass, snapshot } = watch();
    notify();
    await running;
    expect(snapshot().primitives).toEqual([]);
    await collectGarbage();
    expect(await pass()).toEqual([]);
  });
});

describe('without stacks', () => {
  test('there are stalls and snapshots, and no stack is read nor context kept', async () => {
    using capture = vi.spyOn(Error, 'captureStackTrace');
    using run = vi.spyOn(AsyncLocalStorage.prototype, 'run');
    using enter = vi.spyOn(AsyncLocalStorage.prototype, 'enterWith');
    const { pass, reports } = watch({ stacks: false });
    const lock = new AsyncLock({ name: 'cache', nmae: 'slip' });
    lock.withLock(() => lock.lock());
    const kinds = await pass();
    expect([capture, run, enter].flatMap(({ mock }) => mock.calls)).toEqual([]);
    expect(kinds).toEqual(['stall']);
    expect(reports[0].snapshot.primitives).toMatchObject([
      {
        name: 'cache',
        holders: [{ heldFor: STALL_AFTER, stack: [] }],
        waiters: [{ waitedFor: STALL_AFTER, stack: [] }],
      },
    ]);
  });

  test('stacks are read for as long as another subscription wants them', () => {
    const { snapshot } = watch({ stacks: false });
    const pool = new AsyncSemaphore(3);
    const guards = [pool.tryLock()];
    {
      using _ = enableDiagnostics({ onReport() {} });
      guards.push(pool.tryLock());
    }
    guards.push(pool.tryLock());
    const [{ holders }] = snapshot().primitives;
    expect(holders.map(({ stack }) => stack.length > 0)).toEqual([false, true, false]);
    for (const guard of guards) guard.release();
    expect(snapshot().primitives).toEqual([]);
  });
});

describe('memory', () => {
  test('a primitive, its guards, its ids and its items can all be collected', async () => {
    const { snapshot } = watch();
    const abandon = async () => {
      const [keyed, id, item] = [new AsyncKeyedLock({ byIdentity: true }), {}, {}];
      const queue = new AsyncProducerConsumerQueue({ maxCount: 1, items: [0] });
      const monitor = new AsyncMonitor();
      const guards = [await keyed.lock(id), await monitor.enter()];
      monitor.wait();
      keyed.lockAll([item, id]);
      keyed.withLock('other', () => queue.enqueue(item));
      return [keyed, id, item, queue, monitor, ...guards].map((each) => new WeakRef(each));
    };
    const references = await abandon();
    const survivors = () => references.filter((each) => each.deref());
    // One collection is not always enough, but what diagnostics kept would outlast any number.
    for (let i = 0; i < 20 && survivors().length > 0; i++) await collectGarbage();
    expect(survivors()).toEqual([]);
    const { primitives } = snapshot();
    expect(primitives.map(({ waiters, state }) => [waiters.length, state])).toEqual(
      Array(3).fill([1, undefined]),
    );
  });

  test('abandoned waits are not remembered without limit', async () => {
    const { snapshot } = watch();
    for (let i = 0; i < 1200; i++) new AsyncProducerConsumerQueue().dequeue();
    await collectGarbage();
    while (snapshot().primitives.length > 1000) await collectGarbage();
    expect(snapshot().primitives).toHaveLength(1000);
  });

  test('nor without stacks, where a primitive can be collected after the next check', async () => {
    const { pass, snapshot } = watch({ stacks: false });
    for (let i = 0; i < 1200; i++) new AsyncProducerConsumerQueue().dequeue();
    await pass();
    while (snapshot().primitives.length > 1000) await collectGarbage();
    expect(snapshot().primitives).toHaveLength(1000);
  });

  test('a callback that can never finish is a leak, and the stall behind it says so', async () => {
    const { pass, reports } = watch();
    const lock = new AsyncLock();
    lock.withLock(() => new Promise(() => {}));
    lock.lock();
    while (reports.length === 0) await collectGarbage();
    expect(await pass()).toEqual(['leaked-guard', 'stall']);
    expect(reports[0].message).toContain('a promise that nothing can settle');
    expect(reports[1].message).toContain('whose guard was garbage-collected');
    expect(lock.isLocked).toBe(true);
  });
});

describe('channels', () => {
  function listen(name, listener?) {
    const messages = [];
    listener ??= (message) => messages.push(message);
    subscribe(name, listener);
    onTestFinished(() => void unsubscribe(name, listener));
    return messages;
  }

  test.each([true, false])('each wait and hold is published once, stacks: %s', async (stacks) => {
    const { pass } = watch({ stacks });
    using second = enableDiagnostics({ stacks, onReport() {} });
    const [waits, holds] = [listen('asyncex:wait'), listen('asyncex:hold')];
    const lock = new AsyncLock({ name: 'timed' });
    const controller = new AbortController();
    const first = await lock.lock();
    const next = lock.lock();
    lock.lock({ signal: controller.signal }).catch(() => {});
    await pass(10);
    controller.abort();
    await pass(20);
    first.release();
    await pass(5);
    (await next).release();
    await flush();

    const subject = { kind: 'AsyncLock', name: 'timed', mode: 'exclusive' };
    expect(waits).toEqual([
      { ...subject, operation: 'lock', duration: 10, outcome: 'rejected' },
      { ...subject, operation: 'lock', duration: 30, outcome: 'granted' },
    ]);
    expect(holds).toEqual([30, 5].map((duration) => ({ ...subject, duration })));
    expect(second.snapshot().primitives).toEqual([]);
  });

  test('a call that a limit on waiters refuses is shed, and one that may not wait is not', async () => {
    watch();
    const waits = listen('asyncex:wait');
    const lock = new AsyncLock({ name: 'one', maxWaiters: 0 });
    const accounts = new AsyncKeyedLock({ name: 'accounts', maxWaitersPerId: 0 });
    const guards = [lock.tryLock(), accounts.tryLock(7)];
    await Promise.allSettled([lock.lock(), accounts.lock(7), lock.lock({ timeout: 0 })]);
    for (const guard of guards) guard.release();

    const shed = { operation: 'lock', mode: 'exclusive', duration: 0, outcome: 'shed' };
    expect(waits).toEqual([
      { kind: 'AsyncLock', name: 'one', ...shed },
      { kind: 'AsyncKeyedLock', name: 'accounts', ...shed },
    ]);
  });

  test.each([
    ['in one thread', () => new AsyncProducerConsumerQueue({ maxCount: 1 })],
    ['between threads', () => new SharedProducerConsumerQueue({ maxCount: 1 })],
  ])('the waits of a queue %s say which side waited', async (_, create) => {
    watch();
    const waits = listen('asyncex:wait');
    const [queue, item] = [create(), new Uint8Array(1)];
    await Promise.all([queue.outputAvailable(), queue.enqueue(item)]);
    await Promise.all([queue.enqueue(item), queue.dequeue(), queue.dequeue()]);
    await Promise.all([queue.dequeue(), queue.enqueue(item)]);
    await flush();
    const operations = waits.map(({ operation }) => operation);
    expect(operations).toEqual(['outputAvailable', 'enqueue', 'dequeue']);
  });

  test('a pool that ends because it is idle publishes no rejection', async () => {
    const { snapshot } = watch();
    const waits = listen('asyncex:wait');
    const queue = new AsyncProducerConsumerQueue({ items: [1] });
    await queue.process(flush, { concurrency: 2, untilIdle: true });
    expect([waits, snapshot().primitives]).toEqual([[], []]);
  });

  test('a wait that gives no guard has an operation too', async () => {
    watch();
    const waits = listen('asyncex:wait');
    const semaphore = new AsyncSemaphore(1);
    const guard = semaphore.tryLock();
    await Promise.all([semaphore.wait(), semaphore.waitUntilIdle(), guard.release()]);
    await flush();
    expect(waits.map(({ operation }) => operation)).toEqual(['wait', 'waitUntilIdle']);
  });

  test('time spent in a condition wait is not hold time', async () => {
    const { pass } = watch();
    const holds = listen('asyncex:hold');
    const monitor = new AsyncMonitor();
    const guard = await monitor.enter();
    await pass(3);
    const waiting = monitor.wait();
    await pass(100);
    monitor.pulse();
    await waiting;
    await pass(4);
    guard.release();
    await flush();
    expect(holds.map(({ duration }) => duration)).toEqual([3, 4]);
  });

  test('a subscriber never runs inside a primitive', async () => {
    watch();
    const lock = new AsyncLock();
    const states = [];
    listen('asyncex:hold', () => states.push(lock.isLocked));
    lock.tryLock().release();
    await flush();
    expect(states).toEqual([false]);
  });
});

describe('subscriptions', () => {
  const footprint = () => [
    Reflect.ownKeys(Reflect).length,
    process.listenerCount('exit'),
    process.listenerCount('beforeExit'),
    process.listenerCount('SIGHUP'),
    vi.getTimerCount(),
  ];

  test.each([0, 1])('each has its own reports, and number %i can end first', async (first) => {
    const { pass, disable } = watch();
    disable();
    const before = footprint();
    const kinds = [[], []];
    const subscriptions = kinds.map((list) =>
      enableDiagnostics({
        stallAfter: STALL_AFTER,
        dumpOn: 'SIGHUP',
        onReport: ({ kind }) => list.push(kind),
      }),
    );
    const [a, b] = [new AsyncLock(), new AsyncLock()];
    a.withLock(() => a.lock());
    await pass();
    b.withLock(() => b.lock());
    subscriptions[first].disable();
    subscriptions[first].disable();
    await pass();
    expect([kinds[first].length, kinds[1 - first].length]).toEqual([1, 2]);
    expect(subscriptions[first].snapshot()).toEqual({ primitives: [] });
    subscriptions[1 - first][Symbol.dispose]();
    expect(footprint()).toEqual(before);
  });

  test('what was released while they were off is not remembered', async () => {
    const earlier = watch();
    const lock = new AsyncLock();
    const guard = lock.tryLock();
    earlier.disable();
    guard.release();
    const { snapshot } = watch();
    earlier.disable();
    const again = lock.tryLock();
    expect(snapshot().primitives[0].holders).toHaveLength(1);
    again.release();
  });

  test('`onReport` may use the primitives, and may disable', async () => {
    const { pass } = watch();
    const locks = [new AsyncLock(), new AsyncLock()];
    const onReport = vi.fn(() => {
      diagnostics.disable();
      for (const lock of locks) lock.cancelWaiters('broken');
    });
    const diagnostics = enableDiagnostics({ stallAfter: 10, onReport });
    const outcomes = Promise.allSettled(locks.map((lock) => lock.withLock(() => lock.lock())));
    await pass();
    expect(await outcomes).toMatchObject([{ reason: 'broken' }, { reason: 'broken' }]);
    expect(onReport).toHaveBeenCalledOnce();
  });

  test('the settings of `Error` are left as they were', () => {
    watch();
    const { prepareStackTrace, stackTraceLimit } = Error;
    new AsyncLock().tryLock().release();
    expect(Error.prepareStackTrace).toBe(prepareStackTrace);
    expect(Error.stackTraceLimit).toBe(stackTraceLimit);
  });

  test('a lock works where no stack can be read', () => {
    const { snapshot } = watch();
    const lock = new AsyncLock();
    using capture = vi.spyOn(Error, 'captureStackTrace').mockImplementation(() => {});
    const guard = lock.tryLock();
    expect(capture).toHaveBeenCalled();
    expect(snapshot().primitives[0].holders).toMatchObject([{ stack: [] }]);
    guard.release();
  });

  test.each([
    [{ stallAfter: -1 }, RangeError, /stallAfter.*-1/],
    [{ stallAfter: NaN }, RangeError, /stallAfter.*NaN/],
    [{ stallAfter: '5' }, TypeError, /stallAfter.*"5"/],
    [{ onReport: 'log' }, TypeError, /onReport.*"log"/],
    [{ stacks: 0 }, TypeError, /stacks.*0/],
    [{ dumpOn: 12 }, TypeError, /dumpOn.*12/],
    [{ dumpOn: 'exit' }, RangeError, /dumpOn.*"exit"/],
    [{ dumpOn: 'SIGKILL' }, RangeError, /dumpOn.*"SIGKILL"/],
    [5000, TypeError, /options.*5000/],
  ])('%o is refused, and enables nothing', (options, type, message) => {
    watch().disable();
    const before = footprint();
    expect(() => enableDiagnostics(options)).toThrow(type);
    expect(() => enableDiagnostics(options)).toThrow(message);
    expect(footprint()).toEqual(before);
  });
});

test('a name, an id or a function name cannot forge a line or command a terminal', async () => {
  const { pass, reports } = watch();
  const hostile = 'x\nasyncex stall: forged\r\x1b[2J\x9b2J\x7f\u2028\u202e"] --> y';
  const lock = new AsyncKeyedLock({ name: hostile });
  const id = Symbol(hostile);
  const { [hostile]: callback } = { [hostile]: () => void lock.lock(id) };
  lock.withLock(id, () => (callback(), forever()));
  expect(await pass()).toEqual(['deadlock']);
  const { message, snapshot } = reports[0];
  expect(message).toMatch(/^[\n -~]*$/);
  expect(message.match(/^asyncex/gm)).toHaveLength(1);
  expect(message.match(/forged/g).length).toBeGreaterThan(3);
  expect(snapshot.primitives[0].name).toBe(hostile);
  expect(toMermaid(snapshot).split('\n')).toHaveLength(5);
});
