// Vue wraps state in proxies, through which a class cannot reach its private fields.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as asyncex from 'asyncex';
import * as context from 'asyncex/context';
import { enableDiagnostics } from 'asyncex/diagnostics';
import * as redis from 'asyncex/redis';
import * as threads from 'asyncex/threads';
import { Redis } from 'ioredis';
import { computed, reactive, readonly, ref } from 'vue';
import { contend, pipe } from './common/job.cjs';

const { AsyncLock, AsyncProducerConsumerQueue, AsyncReaderWriterLock } = asyncex;
const stored = (value) => reactive({ value }).value;

test('the main job runs on reactive state', async () => {
  const state = reactive({ lock: new AsyncLock() });
  await contend(state.lock);
  await contend(readonly(state).lock);
  await pipe(ref(new AsyncProducerConsumerQueue({ maxCount: 2 })).value);
});

test('a primitive’s state is not tracked, but a ref to its guard is', () => {
  const state = reactive({ lock: new AsyncLock(), guard: undefined });
  const isLocked = computed(() => state.lock.isLocked);
  const hasGuard = computed(() => state.guard !== undefined);
  assert.deepEqual([isLocked.value, hasGuard.value], [false, false]);
  state.guard = state.lock.tryLock();
  assert.deepEqual([isLocked.value, hasGuard.value], [false, true]);
});

// It never connects: nothing here sends a command.
const client = new Redis({ path: 'unused.sock', lazyConnect: true });

/** The constructor's arguments, where it needs any. */
const argumentsOf = {
  AsyncBarrier: () => [2],
  AsyncCollection: () => [asyncex.stackStore()],
  AsyncConditionVariable: () => [stored(new AsyncLock())],
  AsyncContextThread: () => [new URL('common/job.cjs', import.meta.url)],
  AsyncCountdownEvent: () => [1],
  AsyncLazy: () => [() => 1],
  AsyncRateLimiter: () => [1, 1000],
  AsyncSemaphore: () => [1],
  DelayedExecutor: () => [1],
  RedisKeyedLock: () => [client, 'name'],
  RedisLock: () => [client, 'name'],
  RedisProducerConsumerQueue: () => [client, 'name'],
  RedisRateLimiter: () => [client, 'name', 1, 1000],
  RedisReaderWriterLock: () => [client, 'name'],
  RedisSemaphore: () => [client, 'name', 1],
  SharedConditionVariable: () => [stored(new threads.SharedLock())],
  SharedCountdownEvent: () => [1],
  SharedSemaphore: () => [1],
  WaitQueue: () => [{ canGrant: () => true, grant() {} }],
};

for (const [name, Class] of Object.entries({ ...asyncex, ...threads, ...context, ...redis })) {
  if (!/^[A-Z]/.test(name) || name.endsWith('Error') || name === 'AsyncContext') continue;
  test(`${name} is stored as it is`, async () => {
    const object = new Class(...(argumentsOf[name]?.() ?? []));
    const isSame = stored(object) === object;
    await object.close?.();
    await object[Symbol.asyncDispose]?.();
    assert.ok(isSame);
  });
}

const guards = {
  lock: () => new AsyncLock().lock(),
  semaphore: () => new asyncex.AsyncSemaphore(1).lock(),
  monitor: () => new asyncex.AsyncMonitor().enter(),
  'keyed lock': () => new asyncex.AsyncKeyedLock().lock('a'),
  lockAll: () => new asyncex.AsyncKeyedLock().lockAll(['a', 'b']),
  reader: () => new AsyncReaderWriterLock().readerLock(),
  writer: () => new AsyncReaderWriterLock().writerLock(),
  upgradeable: () => new AsyncReaderWriterLock().upgradeableReaderLock(),
  upgrade: async () => stored(await guards.upgradeable()).upgrade(),
  downgrade: async () => stored(await guards.writer()).downgrade(),
  deferral: () => new asyncex.DeferralManager().getDeferral(),
  createGuard: () => asyncex.createGuard(() => {}),
  'shared lock': () => new threads.SharedLock().lock(),
  'shared semaphore': () => new threads.SharedSemaphore(1).lock(),
  'shared monitor': () => new threads.SharedMonitor().enter(),
  'shared reader': () => new threads.SharedReaderWriterLock().readerLock(),
  'shared writer': () => new threads.SharedReaderWriterLock().writerLock(),
};

for (const [name, take] of Object.entries(guards)) {
  test(`a guard in a ref releases: ${name}`, async () => {
    const guard = ref(await take());
    assert.equal(guard.value.isHeld, true);
    guard.value.release();
    assert.equal(guard.value.isHeld, false);
  });
}

async function completed(queue) {
  await queue.enqueue('item');
  queue.completeAdding();
  return queue;
}
const sharedQueue = () => new threads.SharedProducerConsumerQueue({ codec: threads.utf8Codec });

const iterators = {
  consume: async () => (await completed(new AsyncProducerConsumerQueue())).consume(),
  'shared consume': async () => (await completed(sharedQueue())).consume(),
  mapConcurrent: () => asyncex.mapConcurrent(['item'], (item) => item, { concurrency: 2 }),
};

for (const [name, open] of Object.entries(iterators)) {
  test(`an iterator in a ref runs: ${name}`, async () => {
    const items = [];
    for await (const item of ref(await open()).value) items.push(item);
    assert.deepEqual(items, ['item']);
  });
}

test('a pause token follows its source', async () => {
  const source = new asyncex.PauseTokenSource();
  const token = stored(source.token);
  source.isPaused = true;
  const resumed = token.waitWhilePaused();
  assert.deepEqual([token.isPaused, source.waiterCount], [true, 1]);
  source.isPaused = false;
  await resumed;
});

test('a store and an order work', async () => {
  const order = () => stored(asyncex.byPriority());
  await contend(new AsyncLock({ order }));
  const store = stored(asyncex.priorityStore((a, b) => a - b));
  const queue = new asyncex.AsyncCollection(store, { items: [3, 1, 2] });
  assert.deepEqual(await queue.dequeueMany(3), [1, 2, 3]);
});

test('a handle opens its primitive', () => {
  const lock = new threads.SharedLock();
  lock.tryLock();
  assert.equal(threads.SharedLock.from(stored(lock.handle)).isLocked, true);
});

test('a context and the diagnostics work', async () => {
  const diagnostics = stored(enableDiagnostics());
  const signal = await context.AsyncContext.run((current) => stored(current).signal);
  assert.ok(signal instanceof AbortSignal);
  const guard = new AsyncLock({ name: 'seen' }).tryLock();
  assert.match(JSON.stringify(diagnostics.snapshot()), /seen/);
  guard.release();
  diagnostics[Symbol.dispose]();
});
