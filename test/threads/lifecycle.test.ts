// From a primitive's opening on a thread to its closing, its collection or the thread's end.
import { once } from 'node:events';
import {
  SharedAutoResetEvent,
  SharedConditionVariable,
  SharedLock,
  SharedMonitor,
  SharedProducerConsumerQueue,
  SharedReaderWriterLock,
  SharedSemaphore,
  watchWorkers,
} from '@asyncex/threads';
import { describe, expect, it } from 'vitest';
import {
  MARK,
  runProgram,
  sharedWords,
  startProgram,
  startThread,
  stateOf,
} from './support/threads.js';

describe.each([
  ['returns', '', { code: 0, errors: [] }],
  ['throws', 'throw new Error("crashed")', { code: 1, errors: ['crashed'] }],
  ['leaves a rejection', 'Promise.reject(new Error("crashed"))', { code: 1, errors: ['crashed'] }],
  ['calls process.exit', 'process.exit(3)', { code: 3, errors: [] }],
])('an unwatched thread that %s', (_, ending, outcome) => {
  it('abandons its holds while every other thread is blocked', async () => {
    const [lock, monitor, flag] = [new SharedLock(), new SharedMonitor(), sharedWords(1)];
    const [semaphore, table] = [new SharedSemaphore(3), new SharedReaderWriterLock()];
    const { exited } = startProgram(
      { lock, monitor, semaphore, table, flag },
      `lock.lockSync(); monitor.enterSync(); semaphore.lockSync({ count: 2 }); table.writerLockSync();
      ${MARK} ${ending}`,
    );
    Atomics.wait(flag, 0, 0, 30_000);
    const options = { timeout: 20_000 };
    const guards = [
      lock.lockSync(options),
      monitor.enterSync(options),
      semaphore.lockSync({ ...options, count: 3 }),
      table.readerLockSync(options),
    ];
    expect(guards.map((guard) => guard.wasAbandoned)).toEqual([true, true, true, true]);
    expect(await exited).toEqual(outcome);
  });

  it('gives its room back', async () => {
    const options = { maxThreads: 2 };
    const shared = {
      queue: new SharedProducerConsumerQueue(options),
      condition: new SharedConditionVariable(new SharedLock(options), options),
    };
    for (let i = 0; i < 3; i++) expect(await startProgram(shared, ending).exited).toEqual(outcome);
  });

  it('keeps its holds until its own exit listeners have run', async () => {
    const [lock, other, seen] = [new SharedLock(), new SharedLock(), sharedWords(2)];
    const { exited } = startProgram(
      { lock, other, seen },
      `const guard = lock.lockSync();
      process.on('exit', () => { seen[0] = lock.isLocked; guard.release(); });
      process.on('exit', () => { seen[1] = other.lockSync().isHeld; });
      ${ending}`,
    );
    expect(await exited).toEqual(outcome);
    expect([...seen]).toEqual([1, 1]);
    expect([lock.tryLock().wasAbandoned, other.tryLock().wasAbandoned]).toEqual([false, true]);
  });

  it('keeps them for a handler that runs after the listeners, as signal-exit’s do', async () => {
    const [lock, seen] = [new SharedLock(), sharedWords(1)];
    const { exited } = startProgram(
      { lock, seen },
      `const [guard, { emit }] = [lock.lockSync(), process];
      process.emit = (event, ...args) => {
        const isHeard = emit.call(process, event, ...args);
        if (event === 'exit') { seen[0] = lock.isLocked; guard.release(); }
        return isHeard;
      };
      ${ending}`,
    );
    expect(await exited).toEqual(outcome);
    expect([seen[0], lock.tryLock().wasAbandoned]).toEqual([1, false]);
  });

  it('clears up if it opens its first primitive in an exit listener', async () => {
    const lock = new SharedLock();
    const body = `process.on('exit', () => threads.SharedLock.from(handles[0]).lockSync()); ${ending}`;
    expect(await startProgram({ handles: [lock.handle] }, body).exited).toEqual(outcome);
    expect(lock.tryLock()?.wasAbandoned).toBe(true);
  });
});

describe('a thread that ends by itself', () => {
  it.each(['throw new Error()', 'process.exit(2)'])(
    'abandons its holds though an exit listener does `%s`',
    async (statement) => {
      const lock = new SharedLock();
      const body = `const lock = threads.SharedLock.from(workerData.handles[0]); lock.lockSync();`;
      const listener = `process.on('exit', () => { ${statement} });`;
      await startProgram({ handles: [lock.handle] }, listener + body).exited;
      expect(lock.tryLock().wasAbandoned).toBe(true);
    },
  );

  it.each([
    ['on', 2],
    ['on', 100_000],
    ['prependOnceListener', 2],
  ])('lets an exit listener added by %s await %i times under the lock', async (method, count) => {
    const [lock, seen] = [new SharedLock(), sharedWords(1)];
    const flush = `async () => { for (let i = 0; i < ${count}; i++) await null; seen[0] = lock.isLocked; }`;
    const body = `process.${method}('exit', () => lock.withLock(${flush}))`;
    await startProgram({ lock, seen }, body).exited;
    expect([seen[0], lock.tryLock().wasAbandoned]).toEqual([1, false]);
  });

  it('abandons its holds though its handler of uncaught errors throws', async () => {
    const lock = new SharedLock();
    const rethrow = `process.on('uncaughtException', (error) => { throw error; });`;
    await startProgram({ lock }, `lock.lockSync(); ${rethrow} throw new Error();`).exited;
    expect(lock.tryLock()?.wasAbandoned).toBe(true);
  });

  it('is as it was after an uncaught error that it handles', async () => {
    const [lock, seen] = [new SharedLock(), sharedWords(3)];
    const { exited } = startProgram(
      { lock, seen },
      `const [guard, { reallyExit }] = [lock.lockSync(), process];
      process.on('uncaughtException', () => {});
      process.on('exit', async () => { await null; seen[0] = lock.isLocked; guard.release(); });
      setImmediate(() => { seen[1] = lock.isLocked; seen[2] = process.reallyExit === reallyExit; });
      throw new Error();`,
    );
    await exited;
    expect([...seen, lock.tryLock().wasAbandoned]).toEqual([1, 1, 1, false]);
  });

  it('has cleared up before its error is reported, at which a pool terminates it', async () => {
    const [lock, flag] = [new SharedLock(), sharedWords(1)];
    // It stands still where `terminate` can catch it: after the report, and before it exits.
    const { worker, exited } = startProgram(
      { lock, flag },
      `lock.lockSync();
      process.on('exit', () => {});
      process.exit = () => Atomics.wait(flag, 0, 0);
      throw new Error('crashed');`,
    );
    worker.on('error', () => worker.terminate());
    await exited;
    expect(lock.tryLock()?.wasAbandoned).toBe(true);
  });

  it.each([
    ['emits `exit` itself', `process.emit('exit', 0);`],
    [
      'catches what an exit listener throws from process.exit',
      `process.once('exit', () => { throw new Error(); }); try { process.exit(); } catch {}`,
    ],
  ])('keeps its holds while it runs on after it %s', async (_, falseAlarm) => {
    const [lock, seen] = [new SharedLock(), sharedWords(1)];
    const later = 'setImmediate(() => { seen[0] = lock.isLocked; process.exit(); });';
    await startProgram({ lock, seen }, `lock.lockSync(); ${later} ${falseAlarm}`).exited;
    expect([seen[0], lock.tryLock().wasAbandoned]).toEqual([1, true]);
  });

  it('passes on a `set` that it never took', async () => {
    const [event, flag] = [new SharedAutoResetEvent(), sharedWords(2)];
    const body = `event.wait(); ${MARK} Atomics.wait(flag, 1, 0); process.exit()`;
    const { exited } = startProgram({ event, flag }, body);
    Atomics.wait(flag, 0, 0, 30_000);
    event.set();
    expect(event.isSet).toBe(false);
    Atomics.store(flag, 1, 1);
    Atomics.notify(flag, 1);
    await exited;
    expect(stateOf(event)).toMatchObject({ isSet: true, waitingThreads: [] });
  });
});

describe('with no set-up, this thread', () => {
  const HOLD = 'lock.lockSync(); parentPort.postMessage(0); setInterval(() => {}, 1000);';

  async function terminateHolder(lock) {
    const { worker } = startProgram({ lock }, HOLD, { isWatched: true });
    await once(worker, 'message');
    await worker.terminate();
  }

  it('reclaims a terminated worker from primitives opened before and after it', async () => {
    const before = new SharedLock({ maxThreads: 2 });
    for (const lock of [before, before, new SharedLock()]) {
      await terminateHolder(lock);
      expect(lock.withLockSync((guard) => guard.wasAbandoned, { timeout: 0 })).toBe(true);
    }
  });

  it('reclaims a worker that runs out of memory', async () => {
    const lock = new SharedLock();
    const body = 'lock.lockSync(); for (const hoard = []; ; ) hoard.push(Array(1e4).fill(0.5));';
    const resourceLimits = { maxOldGenerationSizeMb: 16 };
    await startProgram({ lock }, body, { resourceLimits, isWatched: true }).exited;
    expect(lock.tryLock().wasAbandoned).toBe(true);
  });

  it('goes on watching when the result of `watchWorkers` is disposed of', async () => {
    watchWorkers()[Symbol.dispose]();
    const lock = new SharedLock();
    await terminateHolder(lock);
    expect(lock.isLocked).toBe(false);
  });
});

describe('a condition and its lock', () => {
  const run = (thread, fn, ...handles) => thread.run(fn, ...handles.map((it) => it.handle));
  const openLock = ({ threads }, handle) => threads.SharedLock.from(handle).close();

  function create(options = { maxThreads: 2 }) {
    const lock = new SharedLock({ maxThreads: 2 });
    const [first, second] = [startThread({}), startThread({})];
    return { lock, condition: new SharedConditionVariable(lock, options), first, second };
  }

  it('are closed together when `from` opened both, once no other condition has the lock', async () => {
    const { lock, condition, first, second } = create();
    await run(
      first,
      (scope, ...handles) => {
        scope.conditions = handles.map((it) => scope.threads.SharedConditionVariable.from(it));
        scope.conditions[0].notifyAll();
        scope.conditions[0].close();
        scope.conditions[0].close();
      },
      condition,
      new SharedConditionVariable(lock),
    );
    await expect(run(second, openLock, lock)).rejects.toThrow(/maxThreads/);
    await first.run(({ conditions }) => conditions[1].close());
    await run(second, openLock, lock);
  });

  it('are not, if the program opened the lock too', async () => {
    const { lock, condition, first } = create();
    const isHeld = run(
      first,
      ({ threads }, condition, lock) => {
        const opened = [
          threads.SharedConditionVariable.from(condition),
          threads.SharedLock.from(lock),
        ];
        opened[0].close();
        return opened[1].lockSync().isHeld;
      },
      condition,
      lock,
    );
    expect(await isHeld).toBe(true);
    condition.close();
    expect(lock.tryLock()).toBeUndefined();
  });

  it('take no room if the condition has none', async () => {
    const { lock, condition, first, second } = create({ maxThreads: 1 });
    const open = ({ threads }, handle) => void threads.SharedConditionVariable.from(handle);
    await expect(run(first, open, condition)).rejects.toThrow(/maxThreads of 1/);
    await run(second, openLock, lock);
  });

  it('work together after the lock was closed and opened anew', async () => {
    const closed = new SharedLock({ maxThreads: 1 });
    const condition = new SharedConditionVariable(closed);
    closed.close();
    await SharedLock.from(closed.handle).withLock(async () => {
      const wait = SharedConditionVariable.from(condition.handle).wait();
      condition.notify();
      await wait;
    });
  });
});

describe('memory', () => {
  it('is not kept for closed primitives by a thread that never yields', async () => {
    expect((await runProgram('open-and-close.js')).stdout).toBe('10000\n');
  });

  it.each([
    'a dropped guard is abandoned at the end',
    'a dropped primitive gives its room back',
    'a maker that kept only the handle finds the state as it was',
    'a watcher that kept only the handle reclaims',
    'a watcher that kept nothing reclaims while a worker has it open',
  ])('after a collection, %s', async (name) => {
    expect((await runProgram('collected.js', name)).stdout).toBe('true\n');
  });
});
