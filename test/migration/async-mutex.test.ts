import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLock } from '@asyncex/lock';
import { AsyncSemaphore, byPriority } from '@asyncex/semaphore';
import {
  E_ALREADY_LOCKED,
  E_CANCELED,
  E_TIMEOUT,
  Mutex,
  Semaphore,
  tryAcquire,
  withTimeout,
} from 'async-mutex';
import { expect, it } from 'vitest';
import { track } from '../support/async.js';
import { after, jobOf, onBoth, outcomes, pass, startTimes } from './timing.js';

function ourMutex() {
  const lock = new AsyncLock({ order: byPriority });
  return {
    runExclusive: (fn, priority?) => lock.withLock(fn, { priority }),
    acquire: async () => (await lock.lock()).release,
    isLocked: () => lock.isLocked,
    waitForUnlock: () => lock.waitUntilIdle(),
    cancel: () => lock.cancelWaiters(),
  };
}

onBoth(() => new Mutex(), ourMutex)('Mutex: $who', ({ make, isOurs }) => {
  it('runs one function at a time, even after a failure', async () => {
    const mutex = make();
    const fail = () => after(1, () => Promise.reject('failed'));
    const ways = [fail, jobOf(1)].map((job) => () => mutex.runExclusive(job));
    expect(await outcomes(...ways)).toEqual([
      ['failed', 1],
      ['done', 2],
    ]);
  });

  it('passes the function a guard, or nothing', async () => {
    const args = await make().runExclusive((...all) => all.map(({ isHeld }) => isHeld));
    expect(args).toEqual(isOurs ? [true] : []);
  });

  it('ignores a second release by the same holder', async () => {
    const mutex = make();
    const release = await mutex.acquire();
    const next = mutex.acquire();
    release();
    const releaseNext = await next;
    release();
    expect(mutex.isLocked()).toBe(true);
    releaseNext();
    expect(mutex.isLocked()).toBe(false);
  });

  it('is not unlocked until tasks that queue later have finished too', async () => {
    const mutex = make();
    void mutex.runExclusive(jobOf(2));
    void after(1, () => mutex.runExclusive(jobOf(2)));
    expect(await outcomes(mutex.waitForUnlock.bind(mutex))).toEqual([[undefined, 4]]);
  });

  it('cancels the waiters, but not the holder or later calls', async () => {
    const mutex = make();
    const run = () => mutex.runExclusive(jobOf(2));
    const calls = [run(), run(), mutex.waitForUnlock()].map(track);
    mutex.cancel();
    mutex.cancel();
    calls.push(track(run()));
    await pass(4000);
    expect(calls.map(({ status }) => status)).toEqual([
      'granted',
      'rejected',
      isOurs ? 'rejected' : 'granted',
      'granted',
    ]);
    expect(calls[1].reason).toMatchObject(isOurs ? { name: 'AbortError' } : E_CANCELED);
  });

  it('serves the highest priority first', async () => {
    const mutex = make();
    const schedule = (job, index) => mutex.runExclusive(job, [0, -1, 1, 1, undefined][index]);
    expect(await startTimes(schedule, 5, 1)).toEqual([0, 4, 1, 2, 3]);
  });
});

it('lets any code release a Mutex, but only the guard release an AsyncLock', async () => {
  const [mutex, lock] = [new Mutex(), new AsyncLock()];
  const [, guard] = await Promise.all([mutex.acquire(), lock.lock()]);
  mutex.release();
  expect([mutex.isLocked(), 'release' in lock]).toEqual([false, false]);
  guard.release();
  expect(lock.isLocked).toBe(false);
});

it('limits the wait with a timeout, and not the work', async () => {
  const [mutex, lock] = [withTimeout(new Mutex(), 1000), new AsyncLock({ timeout: 1000 })];
  const calls = [0, 1]
    .flatMap(() => [mutex.runExclusive(jobOf(3)), lock.withLock(jobOf(3))])
    .map(track);
  await pass(1000);
  expect([calls[2].reason, calls[3].reason.name]).toEqual([E_TIMEOUT, 'TimeoutError']);
  await pass(2000);
  expect([calls[0].value, calls[1].value]).toEqual(['done', 'done']);
});

it('tries a held lock: a rejection, or undefined', async () => {
  const [mutex, lock] = [tryAcquire(new Mutex()), new AsyncLock()];
  await mutex.acquire();
  expect(lock.tryLock().isHeld).toBe(true);
  const second = track(mutex.acquire());
  await pass(1);
  expect([second.reason, lock.tryLock()]).toEqual([E_ALREADY_LOCKED, undefined]);
});

it('replaces a Map of mutexes, and forgets the keys that are not held', async () => {
  const [mutexes, locks] = [new Map(), new AsyncKeyedLock()];
  const mutexOf = (key) => mutexes.get(key) ?? mutexes.set(key, new Mutex()).get(key);
  for (const schedule of [
    (job, index) => mutexOf(index % 2).runExclusive(job),
    (job, index) => locks.withLock(index % 2, job),
  ]) {
    expect(await startTimes(schedule, 4, 1)).toEqual([0, 0, 1, 1]);
  }
  expect([mutexes.size, locks.size]).toEqual([2, 0]);
});

function ourSemaphore(value) {
  const semaphore = new AsyncSemaphore(Math.max(value, 0), { order: byPriority });
  if (value < 0) semaphore.reduce(-value);
  return {
    runExclusive: (fn, count?, priority?) => semaphore.withLock(fn, { count, priority }),
    acquire: (count?) => semaphore.wait({ count }),
    release: (count?) => semaphore.release(count),
    getValue: () => semaphore.currentCount,
    isLocked: () => semaphore.currentCount <= 0,
    waitForUnlock: () => semaphore.waitUntilIdle(),
    setValue(wanted) {
      const difference = wanted - semaphore.currentCount;
      if (difference > 0) semaphore.release(difference);
      else semaphore.reduce(-difference);
    },
  };
}

onBoth((value) => new Semaphore(value), ourSemaphore)('Semaphore: $who', ({ make, isOurs }) => {
  it('keeps a light task behind a heavy one, unless its priority is higher', async () => {
    const semaphore = make(3);
    const [weights, priorities] = [
      [2, 3, 1, 1],
      [0, 0, 0, 1],
    ];
    const schedule = (job, index) => semaphore.runExclusive(job, weights[index], priorities[index]);
    expect(await startTimes(schedule, 4, 1)).toEqual([0, 1, 2, 0]);
  });

  it('passes the function a guard, or the value', async () => {
    expect(await make(3).runExclusive((given) => given.isHeld ?? given)).toBe(isOurs ? true : 3);
  });

  it('counts through a negative start, releases and repeated setValue', async () => {
    const semaphore = make(-1);
    const waiter = track(semaphore.acquire(2));
    const states = [];
    for (const step of [
      () => semaphore.release(2),
      () => semaphore.setValue(5),
      () => semaphore.setValue(3),
      () => semaphore.setValue(-2),
      () => semaphore.release(2),
    ]) {
      step();
      await pass(0);
      states.push([semaphore.getValue(), semaphore.isLocked(), waiter.status]);
    }
    expect(states).toEqual([
      [1, false, 'pending'],
      [3, false, 'granted'],
      [3, false, 'granted'],
      [-2, true, 'granted'],
      [0, true, 'granted'],
    ]);
  });

  it('takes a fractional weight, or rejects it', async () => {
    const [[result]] = await outcomes(() => make(1).runExclusive(jobOf(1), 0.5));
    expect(result).toBe(isOurs ? 'RangeError' : 'done');
  });

  it('is unlocked with one free permit, but idle only with no holder', async () => {
    const semaphore = make(2);
    for (const seconds of [1, 3]) void semaphore.runExclusive(jobOf(seconds));
    expect(await outcomes(() => semaphore.waitForUnlock())).toEqual([[undefined, isOurs ? 3 : 1]]);
  });
});

it('gives weighted permits back through the releaser or the guard', async () => {
  const [theirs, ours] = [new Semaphore(3), new AsyncSemaphore(3)];
  const [[, release], guard] = await Promise.all([theirs.acquire(2), ours.lock({ count: 2 })]);
  expect([theirs.getValue(), ours.currentCount]).toEqual([1, 1]);
  for (const giveBack of [release, guard.release, release, guard.release]) giveBack();
  expect([theirs.getValue(), ours.currentCount]).toEqual([3, 3]);
});

it('starts only their semaphore below zero', () => {
  expect(new Semaphore(-1).getValue()).toBe(-1);
  expect(() => new AsyncSemaphore(-1)).toThrow(RangeError);
});
