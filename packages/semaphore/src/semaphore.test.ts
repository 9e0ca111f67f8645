import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { AsyncSemaphore } from './index.js';

const MAX = Number.MAX_SAFE_INTEGER;

it('takes one permit by default, and a `count` all at once', async () => {
  const semaphore = new AsyncSemaphore(3);
  await semaphore.wait();
  const heavy = semaphore.wait({ count: 3 });
  expect([semaphore.currentCount, semaphore.waiterCount]).toEqual([2, 1]);
  semaphore.release();
  expect(await heavy).toBeUndefined();
  expect(semaphore.currentCount).toBe(0);
});

it('a heavy waiter holds back lighter ones', () => {
  const semaphore = new AsyncSemaphore(1);
  void semaphore.wait({ count: 2 });
  void semaphore.wait();
  expect([semaphore.tryWait(), semaphore.tryLock(), semaphore.waiterCount]).toEqual([
    false,
    undefined,
    2,
  ]);
});

it('a guard gives back what it took', async () => {
  const semaphore = new AsyncSemaphore(7);
  const guards = [await semaphore.lock(), await semaphore.lock({ count: 2 }), semaphore.tryLock(3)];
  expect(await semaphore.withLock(() => semaphore.currentCount)).toBe(0);
  expect(guards.map((guard) => (guard.release(), semaphore.currentCount))).toEqual([2, 4, 7]);
});

it('`release(0)` does nothing, even at `maxCount`', () => {
  const semaphore = new AsyncSemaphore(1, { maxCount: 1 });
  semaphore.release(0);
  expect(semaphore.currentCount).toBe(1);
});

it('cannot be released past `maxCount`, counting the permits under guards', () => {
  const semaphore = new AsyncSemaphore(1, { maxCount: 2, name: 'pool' });
  const guard = semaphore.tryLock();
  expect(() => semaphore.release(2)).toThrow(
    new RangeError(
      'Releasing a count of 2 would take AsyncSemaphore "pool" past its maxCount of 2',
    ),
  );
  semaphore.release();
  guard.release();
  expect(semaphore.currentCount).toBe(2);
  expect(() => new AsyncSemaphore(MAX).release()).toThrow(RangeError);
});

it('`reduce` can make the count negative, as far as a safe integer goes', () => {
  const semaphore = new AsyncSemaphore(1);
  semaphore.reduce(3);
  semaphore.release(2);
  expect([semaphore.currentCount, semaphore.tryWait()]).toEqual([0, false]);
  semaphore.reduce(MAX);
  expect(() => semaphore.reduce(1)).toThrow('count must be an integer from 0 to 0; got 1');
  expect(() => new AsyncSemaphore(5).reduce(MAX + 1)).toThrow(RangeError);
});

it.each([-1, 1.5, NaN, Infinity, MAX + 1, '1', null, 4])('refuses a count of %o', async (count) => {
  const semaphore = new AsyncSemaphore(3, { maxCount: 3 });
  const ErrorClass = typeof count === 'number' ? RangeError : TypeError;
  const error = new ErrorClass(
    `count must be an integer from 0 to 3; got ${inspect(count).replaceAll("'", '"')}`,
  );
  await expect(semaphore.wait({ count })).rejects.toStrictEqual(error);
  await expect(semaphore.lock({ count })).rejects.toStrictEqual(error);
  await expect(semaphore.withLock(() => {}, { count })).rejects.toStrictEqual(error);
  expect(() => semaphore.tryWait(count)).toThrow(error);
  expect(() => semaphore.tryLock(count)).toThrow(error);
  expect(() => semaphore.release(count)).toThrow(count === 4 ? /maxCount/ : /^count must/);
  expect(semaphore.currentCount).toBe(3);
});

it('refuses a bad size', () => {
  expect(() => new AsyncSemaphore()).toThrow(/^initialCount must be an integer.*got undefined/);
  expect(() => new AsyncSemaphore(3, { maxCount: 2 })).toThrow(/^initialCount .* 0 to 2; got 3/);
  expect(() => new AsyncSemaphore(0, { maxCount: 0 })).toThrow(/^maxCount .* from 1 /);
});

it('shows its state to util.inspect', () => {
  expect(inspect(new AsyncSemaphore(2))).toBe('AsyncSemaphore { currentCount: 2, waiterCount: 0 }');
});

it('`setLimit` pauses at 0, does no harm when repeated, and takes nothing from holders', async () => {
  const semaphore = new AsyncSemaphore(3);
  const guard = semaphore.tryLock(2);
  semaphore.setLimit(0);
  semaphore.setLimit(0);
  const next = semaphore.lock();
  expect(semaphore).toMatchObject({ limit: 0, activeCount: 2, currentCount: -2 });
  guard.release();
  expect(semaphore).toMatchObject({ activeCount: 0, currentCount: 0, waiterCount: 1 });
  semaphore.setLimit(2);
  expect(semaphore).toMatchObject({ limit: 2, activeCount: 1, currentCount: 1, waiterCount: 0 });
  expect((await next).isHeld).toBe(true);
});

it('`Infinity` stands for `maxCount`', () => {
  expect(new AsyncSemaphore(Infinity)).toMatchObject({ limit: MAX, currentCount: MAX });
  const semaphore = new AsyncSemaphore(1, { maxCount: 5 });
  semaphore.tryLock();
  semaphore.setLimit(Infinity);
  expect(semaphore).toMatchObject({ limit: 5, currentCount: 4 });
});

it.each([1, 2, 3, 4, 5])('has exact room near `maxCount` while it owes %i permits', (debt) => {
  const semaphore = new AsyncSemaphore(debt + 1);
  const guard = semaphore.tryLock(debt + 1)!;
  semaphore.reduce(debt);
  expect(() => semaphore.release(MAX)).toThrow(/past its maxCount/);
  semaphore.release(MAX - 1);
  guard.release();
  expect(semaphore.currentCount).toBe(MAX);
});

it('refuses a bad limit, and changes nothing', () => {
  const semaphore = new AsyncSemaphore(1, { maxCount: 3 });
  for (const limit of [-1, 1.5, NaN, 4, '2', undefined]) {
    expect(() => semaphore.setLimit(limit)).toThrow(/^limit must be an integer from 0 to 3/);
  }
  semaphore.release();
  expect(() => semaphore.setLimit(3)).toThrow(
    new RangeError('A limit of 3 would take AsyncSemaphore past its maxCount of 3'),
  );
  expect(semaphore).toMatchObject({ limit: 1, currentCount: 2 });
});

it('refuses a guard for more permits than exist, and blocks nobody', async () => {
  const semaphore = new AsyncSemaphore(10, { name: 'pool' });
  const error = new RangeError(
    'count must be at most the 10 permits of AsyncSemaphore "pool"; got 11',
  );
  await expect(semaphore.lock({ count: 11 })).rejects.toEqual(error);
  await expect(semaphore.withLock(() => {}, { count: 11 })).rejects.toEqual(error);
  expect(await semaphore.withLock(() => 'ran', { count: 10 })).toBe('ran');
});

it.each([
  ['`wait` took the permits', 3, (semaphore) => semaphore.tryWait(3)],
  ['a guard holds permits that `release` added', 1, (each) => (each.release(2), each.tryLock(3))],
  ['the limit is 0', 0, () => {}],
])('lets a wait for a guard queue when %s', (_, limit, prepare) => {
  const semaphore = new AsyncSemaphore(limit);
  prepare(semaphore);
  void semaphore.lock({ count: 3 });
  expect(semaphore.waiterCount).toBe(1);
});

it('`setLimit` rejects the waits for a guard that it leaves too large, and only those', async () => {
  const semaphore = new AsyncSemaphore(0);
  const [six, five, four] = [6, 5, 4].map((count) => semaphore.lock({ count }));
  void semaphore.wait({ count: 6 });
  semaphore.setLimit(5);
  await expect(six).rejects.toThrow(/at most the 5 permits.*got 6/);
  const guard = await five;
  semaphore.setLimit(0);
  expect(semaphore.waiterCount).toBe(2);
  semaphore.setLimit(3);
  await expect(four).rejects.toThrow(RangeError);
  guard.release();
  expect([semaphore.waiterCount, semaphore.currentCount]).toEqual([1, 3]);
});
