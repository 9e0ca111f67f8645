const asyncex = require('asyncex');
const { mainJob } = require('./common/job.cjs');

const { AsyncLock, TimeoutError } = asyncex;

afterEach(() => jest.useRealTimers());

test('the main job runs', () => mainJob(asyncex));

test('the main job runs under fake timers', () => {
  jest.useFakeTimers();
  return mainJob(asyncex);
});

test('a timeout follows the fake clock, and a grant leaves no timer', async () => {
  jest.useFakeTimers();
  const lock = new AsyncLock();
  const guard = lock.tryLock();
  const hasty = lock.lock({ timeout: 1000 });
  const patient = lock.lock({ timeout: 2000 });
  jest.advanceTimersByTime(999);
  expect(lock.waiterCount).toBe(2);
  jest.advanceTimersByTime(1);
  await expect(hasty).rejects.toBeInstanceOf(TimeoutError);
  guard.release();
  expect((await patient).isHeld).toBe(true);
  expect(jest.getTimerCount()).toBe(0);
});

test('the environment’s signals and `cancelWaiters` end a wait', async () => {
  const lock = new AsyncLock();
  lock.tryLock();
  const controller = new AbortController();
  const aborted = lock.lock({ signal: controller.signal });
  const cancelled = lock.lock();
  controller.abort();
  expect(lock.cancelWaiters()).toBe(1);
  await expect(aborted).rejects.toBe(controller.signal.reason);
  await expect(cancelled).rejects.toMatchObject({ name: 'AbortError' });
});

test('a waiting consumer is served under fake timers', async () => {
  jest.useFakeTimers();
  const queue = new asyncex.AsyncProducerConsumerQueue();
  const batch = queue.dequeueMany(2);
  const available = queue.outputAvailable();
  queue.tryEnqueue(1);
  expect(await batch).toEqual([1]);
  queue.tryEnqueue(2);
  expect(await available).toBe(true);
});

test('a shared lock and queue work', async () => {
  const { SharedLock, SharedProducerConsumerQueue } = require('asyncex/threads');
  const queue = new SharedProducerConsumerQueue();
  await new SharedLock().withLock(() => queue.enqueue(Uint8Array.of(7)));
  expect([...(await queue.dequeue())]).toEqual([7]);
});

test.each([
  ['resetModules', (load) => (jest.resetModules(), load())],
  ['isolateModules', (load) => jest.isolateModules(load)],
])('%s makes a second lock, unless the first is kept on globalThis', (_, loadAfresh) => {
  const first = require('./locks.cjs');
  let second;
  loadAfresh(() => (second = require('./locks.cjs')));
  const guards = [first.plain.tryLock(), first.kept.tryLock()];
  expect([second.plain.isLocked, second.kept.isLocked]).toEqual([false, true]);
  guards.forEach((guard) => guard.release());
});
