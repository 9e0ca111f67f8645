import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { InvalidStateError, TimeoutError } from '@asyncex/core';
import { SharedLock } from '@asyncex/threads';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { AsyncContextThread, fixture } from './built.js';

const start = (options?) => new AsyncContextThread(fixture('jobs.js'), options);
const newFlag = () => new Int32Array(new SharedArrayBuffer(4));
const open = (gate) => [Atomics.store(gate, 0, 1), Atomics.notify(gate, 0)];
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

const shared = start({ name: 'jobs' });
afterAll(() => shared.join());

describe.each(['run', 'runSync'])('%s', (method) => {
  const callOn = async (thread, ...call) => thread[method](...call);
  const call = (...rest) => callOn(shared, ...rest);

  test('passes values both ways, and the module keeps its state', async () => {
    for (const value of [undefined, null, 0, '', 7n, new Map([[1, new Date(0)]])]) {
      expect(await call('echo', [value])).toEqual(value);
    }
    expect((await call('next')) + 1).toBe(await call('next'));
  });

  test('gives a result of 32 MB', async () => {
    const bytes = Buffer.alloc(32 * 2 ** 20, 'abc');
    expect(bytes.equals(await call('echo', [bytes]))).toBe(true);
  });

  test('waits for what the job spawned', async () => {
    const flag = newFlag();
    await call('spawnMark', [flag]);
    expect(flag[0]).toBe(1);
  });

  test('an error keeps its class, name, stack, cause and own properties', async () => {
    const error = await failureOf(call('fail', ['rich']));
    expect(error).toBeInstanceOf(RangeError);
    expect([error.name, error.message, Object.keys(error)]).toEqual([
      'QuotaError',
      'over',
      ['limit'],
    ]);
    expect(error.stack).toMatch(/fail \(.*jobs\.js/);
    expect(error.cause).toBeInstanceOf(TypeError);
    expect([error.limit, error.cause.code]).toEqual([5n, 'E_INNER']);
    expect(error.cause.outer).toBe(error);
  });

  test('other things that are thrown arrive too', async () => {
    const aggregate = await failureOf(call('fail', ['aggregate']));
    expect(aggregate).toBeInstanceOf(AggregateError);
    expect([aggregate.errors[0].code, aggregate.errors[1]]).toEqual(['E_INNER', 'plain']);
    const dom = await failureOf(call('fail', ['dom']));
    expect(dom).toBeInstanceOf(DOMException);
    expect([dom.name, dom.message, dom.code]).toEqual(['AbortError', 'stop', 20]);
    expect(await failureOf(call('fail', ['nothing']))).toBeUndefined();
    expect(await failureOf(call('fail', ['object']))).toEqual({ status: 404 });
  });

  test.each([
    [['echo', [() => {}]], /^An argument of echo cannot be cloned/],
    [['giveFunction'], /^The result of giveFunction cannot be cloned/],
    [['nest', [4000]], /^The result.* cannot be cloned/],
    [['fail', ['symbol']], /^A thrown value cannot be cloned/],
    [['missing'], /^name must be a function that .*jobs\.js exports; got "missing"/],
    [['notAFunction'], /^name must be a function/],
    [['toString'], /^name must be a function/],
    [[5], /^name must be a string/],
    [['echo', 'text'], /^args must be an array/],
    [['echo', [], 100], /^options must be/],
    [['echo', [], { transfer: 1 }], /^transfer must be an array/],
    [['echo', [], { transfer: [{}] }], /^An argument of echo cannot be cloned/],
  ])('%j fails alone', async (bad, message) => {
    const neighbour = shared.run('untilReleased');
    const error = await failureOf(call(...bad));
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toMatch(message);
    await call('releaseWith', ['fine']);
    expect(await neighbour).toBe('fine');
  });

  test('a timeout aborts the job’s signal', async () => {
    const before = await call('abortReasons');
    // On a busy machine it can time out before it starts.
    for (const hasStarted = newFlag(); !hasStarted[0]; await call('echo')) {
      await expect(call('untilAborted', [hasStarted], { timeout: 5 })).rejects.toThrow(
        'Timed out after 5 ms waiting for untilAborted on AsyncContextThread "jobs"',
      );
    }
    expect(await call('abortReasons')).toEqual([...before, 'TimeoutError']);
  });

  test('a call that is cancelled from the start is never made', async () => {
    const count = await call('next');
    await expect(call('next', [], { timeout: 0 })).rejects.toThrow(TimeoutError);
    await expect(call('next', [], { signal: AbortSignal.abort('no') })).rejects.toBe('no');
    expect(await call('next')).toBe(count + 1);
  });

  test('a call that times out behind another never starts', async () => {
    const [count, gate] = [await call('next'), newFlag()];
    const blocking = shared.run('blockUntilOpen', [gate]);
    const calls = Array.from({ length: 10 }, () => failureOf(call('next', [], { timeout: 1 })));
    for (const error of await Promise.all(calls)) expect(error).toBeInstanceOf(TimeoutError);
    open(gate);
    await blocking;
    expect(await call('next')).toBe(count + 1);
  });

  test('moves what is in `transfer`, unless the call is refused', async () => {
    const bytes = Uint8Array.of(1, 2, 3);
    const transfer = [bytes.buffer];
    await expect(call('echo', [bytes], { transfer, timeout: 0 })).rejects.toThrow(TimeoutError);
    expect(await call('echo', [bytes], { transfer })).toEqual(Uint8Array.of(1, 2, 3));
    expect(bytes.length).toBe(0);
  });

  test('an argument that the thread cannot read fails its own call', async () => {
    const thread = start({ resourceLimits: { stackSizeMb: 0.3 } });
    let deep = {};
    for (let i = 0; i < 1500; i++) deep = { deep };
    const neighbour = thread.run('untilReleased');
    await expect(callOn(thread, 'echo', [deep])).rejects.toThrow(/^An argument cannot be cloned/);
    await callOn(thread, 'releaseWith', ['fine']);
    expect(await neighbour).toBe('fine');
    await thread.join();
  });

  test('a timeout does not wait for slow output, and none of that is lost', async () => {
    const [thread, pieces] = [start(), []];
    let isSlow = true;
    const write = vi.spyOn(process.stdout, 'write').mockImplementation((piece) => {
      if (isSlow) Atomics.wait(newFlag(), 0, 0, piece.length / 1000);
      return pieces.push(Buffer.from(piece).toString()) > 0;
    });
    onTestFinished(() => write.mockRestore());
    const text = '€'.repeat(1_000_000);
    // On a busy machine it can time out before it starts, or prints.
    while (pieces.length === 0) {
      await thread.run('echo');
      if (pieces.length > 0) break;
      await expect(callOn(thread, 'flood', [text, 1], { timeout: 100 })).rejects.toThrow(
        TimeoutError,
      );
    }
    isSlow = false;
    await thread.join();
    expect(pieces.join('') === text).toBe(true);
  });

  test('stale reply: one that arrives during the next call is not taken for its own', async () => {
    const gate = newFlag();
    const late = call('blockUntilOpen', [gate, 'stale'], { timeout: 5 });
    await expect(late).rejects.toThrow(TimeoutError);
    // The getter runs while the next call is being sent.
    const opener = {
      get fresh() {
        open(gate);
        return true;
      },
    };
    expect(await call('echo', [opener])).toEqual({ fresh: true });
  });

  test.each([
    ['broken.js', 'echo', { code: 'E_LOAD', name: 'RangeError' }],
    ['missing.js', 'echo', { code: 'ERR_MODULE_NOT_FOUND' }],
    [
      'jobs.js',
      'exit',
      { code: 'ERR_ASYNCEX_INVALID_STATE', message: expect.stringContaining('exited with code 0') },
    ],
    ['jobs.js', 'exhaustMemory', { code: 'ERR_WORKER_OUT_OF_MEMORY' }],
  ])('pending and later calls fail with the cause: %s, %s', async (file, job, cause) => {
    const resourceLimits = { maxOldGenerationSizeMb: 32 };
    const thread = new AsyncContextThread(fixture(file), { resourceLimits });
    const pending = failureOf(thread.run('never'));
    const error = await failureOf(callOn(thread, job, [0]));
    expect(error).toMatchObject(cause);
    expect(await pending).toBe(error);
    await thread.join();
    expect(await failureOf(callOn(thread, 'echo'))).toBe(error);
  });

  test('a reply sent just before the thread died still arrives', async () => {
    const thread = start();
    const answered = thread.run('echo', ['last word']);
    await expect(callOn(thread, 'exit', [3])).rejects.toThrow('exited with code 3');
    expect(await answered).toBe('last word');
  });
});

test('many calls at once each get their own reply, with blocking calls among them', async () => {
  const numbers = Array.from({ length: 2000 }, (_, i) => i);
  const calls = numbers.map((i) => shared[i % 7 === 0 ? 'runSync' : 'run']('echo', [{ i }]));
  expect((await Promise.all(calls)).map(({ i }) => i)).toEqual(numbers);
});

test('an abort reaches a job even while the thread is being joined', async () => {
  const [thread, controller] = [start(), new AbortController()];
  const aborted = failureOf(thread.run('untilAborted', [], { signal: controller.signal }));
  const echoed = thread.run('echo');
  const joined = thread.join();
  await echoed;
  controller.abort('stop');
  expect(await aborted).toBe('stop');
  await joined;
});

test('join lets calls and timers finish, not calls given up on, and refuses new ones', async () => {
  const [thread, flag] = [start(), newFlag()];
  await expect(thread.run('never', [], { timeout: 1 })).rejects.toThrow(TimeoutError);
  const call = thread.run('markLater', [flag]);
  const joined = thread.join();
  await expect(thread.run('echo')).rejects.toThrow(InvalidStateError);
  await Promise.all([call, joined, thread.join()]);
  expect(flag[0]).toBe(1);
  expect(() => thread.runSync('echo')).toThrow(/takes no calls once it is joined/);
});

test('join rejects with a failure that no call has reported', async () => {
  const thread = start();
  void thread.run('crashLater');
  await expect(thread.join()).rejects.toThrow(new RangeError('crashed'));
});

test('await using joins, and the module may be given by its path', async () => {
  const flag = newFlag();
  {
    await using thread = new AsyncContextThread(fileURLToPath(fixture('jobs.js')), { name: 'a' });
    void thread.run('markLater', [flag]);
    expect(inspect(thread)).toBe(
      "AsyncContextThread { name: 'a', status: 'running', waiterCount: 1 }",
    );
  }
  expect(flag[0]).toBe(1);
});

test('a call made by a getter of another’s arguments gets its own reply', async () => {
  let inner;
  const argument = {
    get outer() {
      inner = shared.run('echo', ['inner']);
      return true;
    },
  };
  expect([await shared.run('echo', [argument]), await inner]).toEqual([{ outer: true }, 'inner']);
});

test('terminate stops a job that never yields, and fails pending and later calls', async () => {
  const [thread, hasStarted] = [start({ name: 'busy' }), newFlag()];
  const calls = [thread.run('spinForEver', [hasStarted]), thread.run('echo')].map(failureOf);
  const joined = thread.join();
  await Atomics.waitAsync(hasStarted, 0, 0).value;
  const terminated = thread.terminate();
  for (const error of await Promise.all([...calls, failureOf(thread.run('echo'))])) {
    expect(error).toBeInstanceOf(InvalidStateError);
    expect(error.message).toBe('AsyncContextThread "busy" was terminated');
  }
  await Promise.all([terminated, joined, thread.terminate()]);
  expect(inspect(thread)).toContain('ended');
});

test('terminate works on a thread that has yet to start', async () => {
  const thread = start();
  const call = failureOf(thread.run('spinForEver', [newFlag()]));
  await thread.terminate();
  expect(await call).toBeInstanceOf(InvalidStateError);
});

describe('a shared lock', () => {
  test('a terminated thread’s lock is abandoned', async () => {
    const [thread, lock] = [start(), new SharedLock()];
    await thread.run('holdLock', [lock.handle]);
    await thread.terminate();
    expect(lock.tryLock().wasAbandoned).toBe(true);
  });

  test.each(['terminate', 'exhaustMemory'])(
    'so is one that this thread does not have open, after %s',
    async (end) => {
      const thread = start({ resourceLimits: { maxOldGenerationSizeMb: 32 } });
      const lock = new SharedLock();
      lock.close();
      thread.runSync('holdLock', [lock.handle]);
      if (end === 'terminate') await thread.terminate();
      else expect(() => thread.runSync(end)).toThrow(/memory/);
      expect(SharedLock.from(lock.handle).tryLock().wasAbandoned).toBe(true);
    },
  );

  test('so is that of one that runs out of memory, by the time runSync throws', () => {
    const [thread, lock] = [
      start({ resourceLimits: { maxOldGenerationSizeMb: 32 } }),
      new SharedLock(),
    ];
    expect(() => thread.runSync('holdLock', [lock.handle, 'exhaustMemory'])).toThrow(/memory/);
    expect(lock.tryLock().wasAbandoned).toBe(true);
  });
});

test('bad arguments start no thread', () => {
  expect(() => new AsyncContextThread('./jobs.js')).toThrow(/^module must be a URL or an absolute/);
  expect(() => start({ name: 1 })).toThrow(/^name must/);
  expect(() => start({ resourceLimits: 64 })).toThrow(/^resourceLimits must/);
});
