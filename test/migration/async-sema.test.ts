import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { mapConcurrent } from '@asyncex/tasks';
import { RateLimit, Sema } from 'async-sema';
import { expect, it } from 'vitest';
import { after, jobOf, onBoth, outcomes, pass, startTimes } from './timing.js';

function ours(count) {
  const semaphore = new AsyncSemaphore(count);
  return {
    acquire: () => semaphore.wait(),
    release: (token?) => semaphore.release(token),
    tryAcquire: () => semaphore.tryWait(),
    nrWaiting: () => semaphore.waiterCount,
    drain: () => semaphore.wait({ count }),
  };
}

const holding = (sema) => (job) =>
  sema
    .acquire()
    .then(job)
    .finally(() => sema.release());

onBoth((count) => new Sema(count), ours)('$who', ({ make, isOurs }) => {
  it('limits, and counts the waiters', async () => {
    const sema = make(2);
    const times = startTimes(holding(sema), 5, 1);
    expect(sema.nrWaiting()).toBe(3);
    expect(await times).toEqual([0, 0, 1, 1, 2]);
  });

  it('tries, and gains a permit from an extra release', () => {
    const sema = make(1);
    sema.release();
    expect([0, 1, 2].map(() => sema.tryAcquire())).toEqual(
      isOurs ? [true, true, false] : ['1', '1', undefined],
    );
  });

  it('reads the argument of release as a count, or as a token', () => {
    const sema = make(0);
    sema.release(3);
    expect([0, 1, 2, 3].filter(() => sema.tryAcquire())).toHaveLength(isOurs ? 3 : 1);
  });

  it('drains ahead of later calls, and keeps the permits', async () => {
    const sema = make(3);
    for (const seconds of [1, 2]) void holding(sema)(jobOf(seconds));
    const drained = outcomes(() => sema.drain());
    expect(sema.nrWaiting()).toBe(isOurs ? 1 : 2);
    void sema.acquire();
    expect([(await drained)[0][1], sema.nrWaiting()]).toEqual([2, 1]);
  });
});

it('throws at an extra release with maxCount', () => {
  expect(() => new AsyncSemaphore(1, { maxCount: 1 }).release()).toThrow(RangeError);
});

it('limits with withLock, and goes idle without taking the permits', async () => {
  const [sema, semaphore] = [new Sema(2), new AsyncSemaphore(2)];
  for (const seconds of [1, 1, 1]) {
    void holding(sema)(jobOf(seconds));
    void semaphore.withLock(jobOf(seconds));
  }
  const ends = await outcomes(
    () => sema.drain(),
    () => semaphore.waitUntilIdle(),
  );
  expect(ends.map(([, seconds]) => seconds)).toEqual([2, 2]);
  expect([sema.tryAcquire(), semaphore.currentCount]).toEqual([undefined, 2]);
});

it('lends the items of a pool, newest first or oldest first', async () => {
  const items = ['a', 'b'];
  const unmade = [...items];
  const sema = new Sema(2, { initFn: () => unmade.shift() });
  const queue = new AsyncProducerConsumerQueue({ items });
  const loans = async (borrow, giveBack) => {
    const lent = [];
    const use = async (job) => {
      const item = await borrow();
      lent.push(item);
      await job();
      await giveBack(item);
    };
    return [await startTimes(use, 3, 1), lent];
  };
  expect(await loans(sema.acquire.bind(sema), sema.release.bind(sema))).toEqual([
    [0, 0, 1],
    ['b', 'a', 'b'],
  ]);
  expect(await loans(queue.dequeue.bind(queue), queue.enqueue.bind(queue))).toEqual([
    [0, 0, 1],
    ['a', 'b', 'a'],
  ]);
});

it('stops reading a source while every permit is taken', async () => {
  const read = { theirs: 0, ours: 0 };
  let isPaused = false;
  const sema = new Sema(2, {
    pauseFn: () => void (isPaused = true),
    resumeFn: () => void (isPaused = false),
  });
  for (; !isPaused; read.theirs++) void holding(sema)(jobOf(1));
  async function* source() {
    for (;;) yield read.ours++;
  }
  void mapConcurrent(source(), jobOf(1), { concurrency: 2 })[Symbol.asyncIterator]().next();
  await pass(500);
  // async-sema pauses only when a call has to wait, so it has read one more item.
  expect(read).toEqual({ theirs: 3, ours: 2 });
});

it.each([
  ['a second', [2], [2, 1000], [0, 0, 1, 1, 2]],
  ['timeUnit', [2, { timeUnit: 3000 }], [2, 3000], [0, 0, 3, 3, 6]],
  ['even gaps', [2, { timeUnit: 4000, uniformDistribution: true }], [1, 2000], [0, 2, 4, 6, 8]],
])('limits a rate: %s', async (_, theirArguments: any, [limit, interval], expected) => {
  const limiter = new AsyncRateLimiter(limit, interval);
  for (const wait of [RateLimit(theirArguments[0], theirArguments[1]), () => limiter.wait()]) {
    expect(await startTimes((job) => wait().then(job), 5)).toEqual(expected);
  }
});

it('slides the window of a rate', async () => {
  const limiter = new AsyncRateLimiter(2, 4000);
  for (const wait of [RateLimit(2, { timeUnit: 4000 }), () => limiter.wait()]) {
    const schedule = (job, index) => after([0, 3, 4, 4][index], wait).then(job);
    expect(await startTimes(schedule, 4)).toEqual([0, 3, 4, 7]);
  }
});
