import { promisify } from 'node:util';
import { AsyncKeyedLock, byPriority } from '@asyncex/keyed-lock';
import { waitFor } from '@asyncex/tasks';
import TheirLock from 'async-lock';
import { expect, it, vi } from 'vitest';
import { track } from '../support/async.js';
import { succeed } from '../support/process.js';
import { jobOf, onBoth, outcomes, pass, startTimes } from './timing.js';

function ours({ timeout, maxPending }: any = {}) {
  const locks = new AsyncKeyedLock({ timeout, maxWaitersPerId: maxPending, order: byPriority });
  return {
    acquire(key, fn, { skipQueue, maxOccupationTime, timeout }: any = {}) {
      if (Array.isArray(key)) return locks.withLockAll(key, fn);
      if (maxOccupationTime) {
        const options = { timeout: maxOccupationTime };
        return waitFor(locks.withLock(key, fn, options), options);
      }
      return locks.withLock(key, fn, { timeout, priority: skipQueue ? 1 : undefined });
    },
    isBusy: (key?) => (key === undefined ? locks.size > 0 : locks.isLocked(key)),
  };
}

onBoth((options?) => new TheirLock(options), ours)('$who', ({ make, isOurs }) => {
  const timedOut = isOurs ? 'TimeoutError' : 'Error';

  it('locks each key, and takes a number and its text for one key', async () => {
    const lock = make();
    const schedule = (job, index) => lock.acquire(['a', 'a', 1, '1'][index], job);
    expect(await startTimes(schedule, 4, 1)).toEqual([0, 1, 0, 1]);
  });

  it('starts the function later, or at once', async () => {
    const job = vi.fn();
    const call = make().acquire('a', job);
    expect(job).toHaveBeenCalledTimes(isOurs ? 0 : 1);
    await call;
    expect(job).toHaveBeenCalledOnce();
  });

  it('locks every key of an array, and a repeated key once', async () => {
    const lock = make();
    const schedule = (job, index) => lock.acquire([['a', 'b', 'a'], 'c'][index], job);
    void lock.acquire('b', jobOf(2));
    expect(await startTimes(schedule, 2, 1)).toEqual([2, 0]);
  });

  it('deadlocks on arrays in opposite orders only in async-lock', async () => {
    const lock = make();
    const calls = ['a', ['a', 'b'], ['b', 'a']].map((key) => track(lock.acquire(key, jobOf(1))));
    await pass(10_000);
    const status = isOurs ? 'granted' : 'pending';
    expect(calls.map((call) => call.status)).toEqual(['granted', status, status]);
  });

  it('says what is busy', async () => {
    const lock = make();
    const busy = () => [lock.isBusy('a'), lock.isBusy('b'), lock.isBusy()];
    for (const seconds of [1, 1]) void lock.acquire('a', jobOf(seconds));
    await pass(1000);
    expect(busy()).toEqual([true, false, true]);
    await pass(1000);
    expect(busy()).toEqual([false, false, false]);
  });

  it("limits the wait by the call's timeout, or else by the lock's", async () => {
    const lock = make({ timeout: 1000 });
    const ways = [{}, {}, { timeout: 2000 }].map((each) => () => lock.acquire('a', jobOf(3), each));
    expect(await outcomes(...ways)).toEqual([
      ['done', 3],
      [timedOut, 1],
      [timedOut, 2],
    ]);
  });

  it('takes a timeout of 0 to mean no wait, or no limit', async () => {
    const lock = make({ timeout: 0 });
    const acquire = () => lock.acquire('a', jobOf(1));
    expect((await outcomes(acquire, acquire))[1]).toEqual(isOurs ? [timedOut, 0] : ['done', 2]);
  });

  it.each([
    [0, [0, 0]],
    [1, [0, 0, 1, 1]],
  ])('lets %i wait for each key', async (maxPending, expected) => {
    const lock = make({ maxPending });
    expect(await startTimes((job, index) => lock.acquire(index % 2, job), 6, 1)).toEqual(expected);
  });

  it('has no limit on waiters by default, or a limit of 1,000', async () => {
    const lock = make();
    const calls = Array.from({ length: 1002 }, () => track(lock.acquire('a', jobOf(1))));
    await pass(0);
    expect(calls.findIndex(({ status }) => status === 'rejected')).toBe(isOurs ? -1 : 1001);
  });

  it('serves tasks that skip the queue oldest first, or newest first', async () => {
    const lock = make();
    const schedule = (job, index) => lock.acquire('a', job, { skipQueue: index > 1 });
    expect(await startTimes(schedule, 4, 1)).toEqual(isOurs ? [0, 3, 1, 2] : [0, 3, 2, 1]);
  });

  it('rejects at maxOccupationTime, keeps a running job locked, and drops a waiting job', async () => {
    const lock = make();
    const waiting = vi.fn();
    const limited = (job) => () => lock.acquire('a', job, { maxOccupationTime: 1000 });
    const unlimited = () => lock.acquire('a', jobOf(1));
    expect(await outcomes(limited(jobOf(3)), limited(waiting), unlimited)).toEqual([
      [timedOut, 1],
      [timedOut, 1],
      ['done', 4],
    ]);
    expect(waiting).not.toHaveBeenCalled();
  });
});

it('runs callback code through promisify, because the argument is a guard', async () => {
  const work = (done) => void setTimeout(done, 1000, null, 'done');
  const [theirs, locks] = [new TheirLock(), new AsyncKeyedLock()];
  expect(
    await outcomes(
      () => new Promise((resolve) => theirs.acquire('a', work, (_, value) => resolve(value))),
      () => locks.withLock('a', () => promisify(work)()),
      () => locks.withLock('b', (done: any) => done()),
    ),
  ).toEqual([
    ['done', 1],
    ['done', 1],
    ['TypeError', 0],
  ]);
});

it('refuses an array that is passed to withLock, where theirs locks each key', async () => {
  const [theirs, locks] = [new TheirLock(), new AsyncKeyedLock()];
  const areBusy = () => [theirs.isBusy('a'), theirs.isBusy('b')];
  expect(await theirs.acquire(['a', 'b'], areBusy)).toEqual([true, true]);
  await expect(locks.withLock(['a', 'b'], () => {})).rejects.toThrow(/use withLockAll/);
});

it('frees the key under a running job at maxExecutionTime, which waitFor can do too', async () => {
  const [theirs, locks] = [new TheirLock({ maxExecutionTime: 1000 }), new AsyncKeyedLock()];
  for (const schedule of [
    (job) => theirs.acquire('a', job),
    (job) => locks.withLock('a', () => waitFor(job(), { timeout: 1000 })),
  ]) {
    expect(await startTimes(schedule, 3, 5)).toEqual([0, 1, 2]);
  }
});

it('lets a nested call in only with domainReentrant', async () => {
  // Loading `node:domain` changes every EventEmitter, so that half runs in a process of its own.
  const program = `
    const domain = require('node:domain');
    const lock = new (require('async-lock'))({ domainReentrant: true });
    domain.create().run(() => lock.acquire('a', () => lock.acquire('a', () => console.log('in'))));`;
  const cwd = new URL('.', import.meta.url);
  expect(await succeed(process.execPath, ['--eval', program], { cwd })).toBe('in\n');

  const locks = new AsyncKeyedLock();
  const nested = track(locks.withLock('a', () => locks.withLock('a', jobOf(1))));
  await pass(60_000);
  expect(nested.status).toBe('pending');
});
