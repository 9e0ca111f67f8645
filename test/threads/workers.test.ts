import {
  InvalidStateError,
  jsonCodec,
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
import { describe, expect, it } from 'vitest';
import {
  runProgram,
  sharedWords,
  startThread,
  stateOf,
  until,
  untilWaiting,
} from './support/threads.js';

describe.each(['', 'Sync'])('a wait%s on another thread', (suffix) => {
  it('gets a lock once it is released, and times out before', async () => {
    const lock = new SharedLock({ name: 'file' });
    const thread = startThread({ lock });
    const guard = lock.lockSync();
    const take = async ({ lock }, suffix, options) => (await lock['lock' + suffix](options)).isHeld;
    await expect(thread.run(take, suffix, { timeout: 5 })).rejects.toThrow(/5 ms.*"file"/);
    expect(stateOf(lock)).toMatchObject({ holderThreads: [lock.threadId], waitingThreads: [] });
    const taken = thread.run(take, suffix);
    await untilWaiting(lock, thread);
    guard.release();
    expect(await taken).toBe(true);
    expect(stateOf(lock).holderThreads).toEqual([thread.id]);
  });

  it('is freed by an event that is unset again at once', async () => {
    const [gate, countdown] = [
      new SharedManualResetEvent(),
      new SharedCountdownEvent(1, { reusable: true }),
    ];
    const thread = startThread({ gate, countdown });
    const passed = thread.run(async ({ gate, countdown }, suffix) => {
      await gate['wait' + suffix]();
      await countdown['wait' + suffix]();
      return countdown.currentCount;
    }, suffix);
    await untilWaiting(gate, thread);
    gate.set();
    gate.reset();
    await untilWaiting(countdown, thread);
    countdown.signal(3);
    expect(await passed).toBe(-2);
  });

  it('takes one `set` of an auto-reset event, in order of arrival', async () => {
    const event = new SharedAutoResetEvent();
    const threads = [startThread({ event }), startThread({ event })];
    const waits = [];
    for (const thread of threads.toReversed()) {
      waits.push(thread.run(({ event }, suffix) => event['wait' + suffix](), suffix));
      await untilWaiting(event, thread);
    }
    event.set();
    event.reset();
    await waits[0];
    expect(stateOf(event).waitingThreads).toEqual([threads[0].id]);
    event.set();
    expect(event.isSet).toBe(false);
    await waits[1];
  });

  it('leaves a monitor, and is inside again after a pulse', async () => {
    const [monitor, data] = [new SharedMonitor(), sharedWords(1)];
    const thread = startThread({ monitor, data });
    const seen = thread.run(async ({ monitor, data }, suffix) => {
      await monitor['enter' + suffix]();
      await monitor['waitUntil' + suffix](() => data[0] > 0);
      return data[0];
    }, suffix);
    await untilWaiting(monitor, thread);
    await monitor.withLock(() => {
      data[0] = 7;
      monitor.pulseAll();
    });
    expect(await seen).toBe(7);
    expect(stateOf(monitor).holderThreads).toEqual([thread.id]);
  });

  it('passes a pulse on if its predicate throws', async () => {
    const [monitor, data] = [new SharedMonitor(), sharedWords(1)];
    const thread = startThread({ monitor, data });
    const failed = thread.run(async ({ monitor, data }, suffix) => {
      const predicate = () => {
        if (data[0]) throw new Error('broken');
      };
      await monitor['withLock' + suffix](() => monitor['waitUntil' + suffix](predicate));
    }, suffix);
    await untilWaiting(monitor, thread);
    await monitor.enter();
    data[0] = 1;
    const next = monitor.wait();
    monitor.pulse();
    await expect(failed).rejects.toThrow('broken');
    await next;
  });

  it("gets a queue's items, then the likeness of its error", async () => {
    const queue = new SharedProducerConsumerQueue({ maxCount: 2, codec: jsonCodec });
    const thread = startThread({ queue });
    const consumed = thread.run(async ({ queue, threads }, suffix) => {
      const typed = threads.SharedProducerConsumerQueue.from(queue.handle, {
        codec: threads.jsonCodec,
      });
      const items = [];
      try {
        for await (const item of typed['consume' + suffix]()) items.push(item);
      } catch ({ name, message, code }) {
        return { items, name, message, code };
      }
    }, suffix);
    const items = [0, '', false, null, { a: [1] }];
    for (const item of items) await queue.enqueue(item);
    queue.completeAdding(Object.assign(new RangeError('disk "full"'), { code: 'ENOSPC' }));
    const error = { name: 'RangeError', message: 'disk "full"', code: 'ENOSPC' };
    expect(await consumed).toEqual({ items, ...error });
  });

  it('holds back new readers once it is overdue as a writer', async () => {
    const lock = new SharedReaderWriterLock();
    const thread = startThread({ lock });
    const reader = lock.readerLockSync();
    const written = thread.run(async ({ lock }, suffix) => {
      (await lock['writerLock' + suffix]()).downgrade();
      return lock.readerCount;
    }, suffix);
    await until(() => {
      const next = lock.tryReaderLock();
      next?.release();
      return !next;
    });
    reader.release();
    expect(await written).toBe(1);
  });

  it('is not starved by a thread that takes the lock again and again', async () => {
    const [lock, stop] = [new SharedLock(), sharedWords(1)];
    const thread = startThread({ lock, stop });
    const hog = thread.run(({ lock, stop }) => {
      while (!stop[0]) lock.withLockSync(() => Atomics.wait(stop, 0, 0, 2));
    });
    await until(() => lock.isLocked);
    for (let turn = 0; turn < 10; turn++) {
      (await lock['lock' + suffix]({ timeout: 20_000 })).release();
      await until(() => lock.isLocked);
    }
    Atomics.store(stop, 0, 1);
    await hog;
  });
});

describe('a thread that blocks with async waits pending', () => {
  it('lets another thread have the lock, and gets it later', async () => {
    const [lock, done] = [new SharedLock(), new SharedManualResetEvent()];
    const [blocked, other] = [startThread({ lock, done }), startThread({ lock, done })];
    const guard = lock.lockSync();
    const finished = blocked.run(async ({ lock, done }) => {
      const pending = lock.lock();
      await new Promise((resolve) => setTimeout(resolve, 5));
      done.waitSync();
      return (await pending).isHeld;
    });
    await untilWaiting(done, blocked);
    guard.release();
    await other.run(({ lock, done }) => lock.withLockSync(() => done.set(), { timeout: 0 }));
    expect(await finished).toBe(true);
  });

  it('can take the lock again and again ahead of them', async () => {
    const lock = new SharedLock();
    const thread = startThread({ lock });
    await thread.run((scope) => void (scope.guard = scope.lock.lockSync()));
    const pending = lock.lock();
    thread.run(({ guard }) => guard.release());
    for (let i = 0; i < 3; i++) lock.lockSync().release();
    expect(lock.isLocked).toBe(false);
    expect((await pending).isHeld).toBe(true);
  });

  it('lets a try go ahead of them, as they cannot run', async () => {
    const [lock, semaphore, done] = [
      new SharedLock(),
      new SharedSemaphore(0),
      new SharedManualResetEvent(),
    ];
    const queue = new SharedProducerConsumerQueue();
    const thread = startThread({ lock, semaphore, queue, done });
    const guard = lock.lockSync();
    const tried = thread.run(({ lock, semaphore, queue, done }) => {
      void [lock.lock(), semaphore.wait(), queue.dequeue()];
      done.waitSync();
      const got = [
        lock.tryLock(),
        semaphore.tryWait(),
        queue.outputAvailableSync() && queue.tryDequeue(),
      ];
      return [got.map(Boolean), [lock, semaphore, queue].map((it) => it.waiterCount)];
    });
    await untilWaiting(done, thread);
    guard.release();
    semaphore.release();
    queue.enqueueSync(new Uint8Array(1));
    done.set();
    expect(await tried).toEqual([
      [true, true, true],
      [1, 1, 1],
    ]);
  });

  it('does not give them the lock that its condition wait gives up', async () => {
    const lock = new SharedLock();
    const condition = new SharedConditionVariable(lock);
    const thread = startThread({ lock, condition });
    const order = thread.run(async ({ lock, condition }) => {
      const order = [];
      const guard = lock.lockSync();
      const pending = lock.withLock(() => order.push('async'));
      condition.waitSync();
      order.push('blocking');
      guard.release();
      await pending;
      return order;
    });
    await untilWaiting(condition, thread);
    await lock.withLock(() => condition.notify());
    expect(await order).toEqual(['blocking', 'async']);
  });

  it('is passed over in the end even if it blocks by other means', async () => {
    const [lock, data] = [new SharedLock(), sharedWords(2)];
    const thread = startThread({ lock, data });
    const guard = lock.lockSync();
    const finished = thread.run(async ({ lock, data }) => {
      const pending = lock.lock();
      await new Promise((resolve) => setTimeout(resolve, 10));
      Atomics.store(data, 0, 1);
      Atomics.wait(data, 1, 0);
      return (await pending).isHeld;
    });
    await until(() => Atomics.load(data, 0));
    guard.release();
    await lock.withLock(() => Atomics.store(data, 1, 1) && Atomics.notify(data, 1));
    expect(await finished).toBe(true);
  });
});

describe('a dead thread', () => {
  it('leaves a lock abandoned, for the next guard only', async () => {
    const lock = new SharedLock();
    const thread = startThread({ lock });
    await thread.run(({ lock }) => void lock.lockSync());
    const next = lock.lock();
    await thread.terminate();
    expect(stateOf(lock).holderThreads).toEqual([lock.threadId]);
    expect((await next).wasAbandoned).toBe(true);
    (await next).release();
    expect(lock.lockSync().wasAbandoned).toBe(false);
  });

  it('tells a condition wait that gets the lock back from it', async () => {
    const monitor = new SharedMonitor();
    const thread = startThread({ monitor });
    const guard = monitor.enterSync();
    const waiting = monitor.wait();
    await thread.run(({ monitor }) => monitor.enterSync() && monitor.pulse());
    await thread.terminate();
    await waiting;
    expect([guard.isHeld, guard.wasAbandoned]).toEqual([true, true]);
  });

  it('gives back permits under guards, and no others', async () => {
    const semaphore = new SharedSemaphore(10);
    const thread = startThread({ semaphore });
    await thread.run(({ semaphore }) => {
      semaphore.lockSync({ count: 3 });
      semaphore.lockSync({ count: 2 }).release();
      semaphore.waitSync({ count: 4 });
    });
    expect(stateOf(semaphore)).toMatchObject({ currentCount: 3, holderThreads: [thread.id] });
    await thread.terminate();
    semaphore.reclaim(thread.id);
    expect(semaphore.currentCount).toBe(6);
    expect([semaphore.tryLock().wasAbandoned, semaphore.tryLock().wasAbandoned]).toEqual([
      true,
      false,
    ]);
  });

  it.each([
    ['readerLockSync', false],
    ['writerLockSync', true],
  ])('after %s, leaves wasAbandoned %s until a writer has been', async (method, expected) => {
    const lock = new SharedReaderWriterLock();
    const thread = startThread({ lock });
    await thread.run(({ lock }, method) => void lock[method](), method);
    await thread.terminate();
    const seen = ['Reader', 'Reader', 'Writer', 'Reader'].map((role) =>
      lock[`with${role}LockSync`]((guard) => guard.wasAbandoned),
    );
    expect(seen).toEqual([expected, expected, expected, false]);
  });

  it('passes on a `set` that it never took', async () => {
    const event = new SharedAutoResetEvent();
    const thread = startThread({ event }, { isWatched: false });
    thread.run(({ event }) => event.waitSync());
    await untilWaiting(event, thread);
    await thread.terminate();
    event.set();
    expect(event.isSet).toBe(false);
    event.reclaim(thread.id);
    expect(stateOf(event)).toMatchObject({ isSet: true, waitingThreads: [] });
  });

  it('that only waited stops nobody, even unwatched', async () => {
    const lock = new SharedLock();
    const thread = startThread({ lock }, { isWatched: false });
    const guard = lock.lockSync();
    thread.run(({ lock }) => lock.lockSync());
    await untilWaiting(lock, thread);
    await thread.terminate();
    guard.release();
    expect((await lock.lock()).wasAbandoned).toBe(false);
    expect(() => lock.watch(thread.worker)).toThrow(InvalidStateError);
  });

  it('does not keep the lock from its peer, in many runs', async () => {
    const lock = new SharedLock({ maxThreads: 3 });
    const survivor = startThread({ lock });
    for (let run = 0; run < 12; run++) {
      const guard = lock.lockSync();
      const victim = startThread({ lock });
      const method = run % 2 ? 'lock' : 'lockSync';
      victim.run(async ({ lock }, method) => void (await lock[method]()), method);
      await untilWaiting(lock, victim);
      const acquired = survivor.run(({ lock }) => lock.withLockSync((guard) => guard.isHeld));
      await untilWaiting(lock, survivor);
      const terminated = victim.terminate();
      guard.release();
      expect(await acquired).toBe(true);
      await terminated;
    }
  });
});

it.each([
  [{ name: 'DOMException', message: '\0😀\ud800'.repeat(300), code: 20 }],
  [{ name: 'N'.repeat(250), message: '', code: 'C'.repeat(250) }],
])('another thread gets the name, the code and 1,000 characters of error %#', async (error) => {
  const queue = new SharedProducerConsumerQueue({ maxThreads: 2 });
  const failed = startThread({ queue }).run(({ queue }, error) => {
    queue.completeAdding(error);
    queue.completeAdding(new Error('too late'));
  }, error);
  await failed;
  await expect(queue.dequeue()).rejects.toMatchObject({
    ...error,
    message: error.message.slice(0, 1000),
  });
});

it.each<any>([
  ['consume', ({ queue }, options) => queue.consume(options).next()],
  ['dequeue', ({ queue }, options) => queue.dequeue(options)],
  ['outputAvailable', ({ queue }, options) => queue.outputAvailable(options)],
  ['enqueue', ({ queue }, options) => queue.enqueue(new Uint8Array(), options)],
  ['a wait for permits', ({ semaphore }, options) => semaphore.wait(options)],
  ['a wait for an event', ({ event }, options) => event.wait(options)],
])('a loop of %s that never has to wait lets timers and I/O run', async (_, wait) => {
  const [semaphore, event] = [new SharedSemaphore(0), new SharedAutoResetEvent()];
  const queue = new SharedProducerConsumerQueue();
  const ended = startThread({ queue, semaphore, event }).run(async (scope, source) => {
    const { queue, semaphore, event } = scope;
    const controller = new AbortController();
    setTimeout(() => process.getBuiltinModule('fs').stat('.', () => controller.abort('ran')), 20);
    // Supplied from here, because a producer on a busy machine would fall behind and give it a turn.
    for (const wait = (0, eval)(source), { signal } = controller; !signal.aborted;) {
      while (queue.tryDequeue());
      queue.tryEnqueue(new Uint8Array());
      semaphore.release();
      event.set();
      await wait(scope, { signal });
    }
    return controller.signal.reason;
  }, String(wait));
  expect(await ended).toBe('ran');
});

it('resumes waits in order, though the first began when the event loop was due a turn', async () => {
  const queue = new SharedProducerConsumerQueue({ codec: utf8Codec });
  await startThread({ queue }).run(() => {});
  const resumed = [];
  const dequeue = () => queue.dequeue().then((item) => resumed.push(item));
  // Until a wait is held back, which shows that a turn is due.
  for (let isPrompt = true; isPrompt;) {
    isPrompt = false;
    void queue.enqueue('').then(() => (isPrompt = true));
    queue.tryDequeue();
    await null;
  }
  const first = dequeue();
  await queue.outputAvailable({ timeout: 0 }).catch(() => {});
  const second = dequeue();
  for (const item of ['a', 'b']) queue.tryEnqueue(item);
  await Promise.all([first, second]);
  expect(resumed).toEqual(['a', 'b']);
});

it('looks at each of 1,500 waits within three heartbeats, while others come and go', async () => {
  expect((await runProgram('crowded-heartbeat.js')).stdout).toBe('0 left\n');
});

it('refuses to block on a thread that may not, even with no need to wait', async () => {
  const attempt = startThread({}).run(async ({ threads }) => {
    Atomics.wait = () => {
      throw new TypeError('Atomics.wait cannot be called in this context');
    };
    const lock = new threads.SharedLock();
    (await lock.lock()).release();
    lock.lockSync();
  });
  await expect(attempt).rejects.toMatchObject({ code: 'ERR_ASYNCEX_INVALID_STATE' });
});

describe('room', () => {
  it('is refused past maxThreads, used once per thread, and given back by close', async () => {
    const lock = new SharedLock({ maxThreads: 2, name: 'small' });
    const [first, second] = [startThread({}), startThread({})];
    const open = ({ threads }, handle) => threads.SharedLock.from(handle).name;
    for (let i = 0; i < 3; i++) expect(await first.run(open, lock.handle)).toBe('small');
    await expect(second.run(open, lock.handle)).rejects.toThrow(/"small".*maxThreads of 2/);
    await first.run(({ threads }, handle) => threads.SharedLock.from(handle).close(), lock.handle);
    expect(await second.run(open, lock.handle)).toBe('small');
  });

  it('takes one exit listener, however many primitives watch a worker', () => {
    const { worker } = startThread({}, { isWatched: false });
    const before = worker.listenerCount('exit');
    for (let i = 0; i < 20; i++) new SharedLock().watch(worker);
    expect(worker.listenerCount('exit')).toBe(before + 1);
  });
});

describe('a whole program', () => {
  it("resumes when an unref'd worker sets an event, then exits by itself", async () => {
    expect((await runProgram('silent-exit.js')).stdout).toBe('resumed\n');
  });

  it('exits by itself after one call has granted several waits', async () => {
    expect((await runProgram('served-together.js')).stdout).toBe('resumed\n');
  });

  it('piles nothing up in 100,000 aborted waits, and swallows no wake-up', async () => {
    const report = JSON.parse((await runProgram('many-aborts.js')).stdout);
    expect(report).toEqual({
      aborted: 100_000,
      mostNativeWaits: 1,
      bufferCount: 2,
      isOtherServed: true,
    });
  });

  it('keeps real time under fake timers that were installed before the import', async () => {
    const report = JSON.parse((await runProgram('frozen-clock.js')).stdout);
    expect(report).toEqual({ errors: Array(4).fill('TimeoutError'), isOverdueWaiterPassed: true });
  });

  it('can mix the `require` and `import` copies, and frees what it drops', async () => {
    const report = JSON.parse((await runProgram('two-copies.js')).stdout);
    expect(report).toEqual({
      isSame: true,
      isNotified: true,
      isCancelled: true,
      isCollected: true,
      isReopened: true,
    });
  });
});
