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
