// An app and its dependencies can load two releases of asyncex, and pass objects between them.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, it } from 'node:test';
import { setImmediate, setTimeout } from 'node:timers/promises';

async function load(name) {
  const [main, threads, diagnostics] = await Promise.all(
    ['', '/threads', '/diagnostics'].map((subpath) => import(name + subpath)),
  );
  return { name, ...diagnostics, ...threads, ...main };
}

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const current = await load('asyncex');
const released = await Promise.all(
  Object.keys(dependencies)
    .filter((name) => name.startsWith('asyncex-'))
    .map(load),
);
const pairs = released.flatMap((release) => [
  [release, current],
  [current, release],
]);

async function handOver(lock, condition) {
  const log = [];
  await Promise.all([
    lock.withLock(async () => {
      await condition.waitUntil(() => log.length > 0);
      log.push('woken');
    }),
    lock.withLock(() => {
      log.push('notified');
      condition.notify();
    }),
  ]);
  assert.deepEqual([log, lock.isLocked], [['notified', 'woken'], false]);
}

/** Enables diagnostics until the test ends. */
function watch(test, release) {
  const reports = [];
  const onReport = (report) => reports.push(report);
  const diagnostics = release.enableDiagnostics({ stallAfter: 20, onReport });
  test.after(() => diagnostics.disable());
  async function untilReported(kind) {
    while (!reports.some((report) => report.kind === kind)) await setTimeout(5, null, test);
    return reports.find((report) => report.kind === kind);
  }
  return { untilReported, ...diagnostics };
}

function deadlock(test, one, other) {
  const a = new one.AsyncLock({ name: 'a' });
  const b = new other.AsyncLock({ name: 'b' });
  const calls = Promise.allSettled([a.withLock(() => b.lock()), b.withLock(() => a.lock())]);
  test.after(() => (a.cancelWaiters(), b.cancelWaiters(), calls));
}

for (const [maker, user] of pairs) {
  describe(`objects of ${maker.name}, used by ${user.name}`, { timeout: 30_000 }, () => {
    it('are of two copies', () => assert.notEqual(maker.AsyncLock, user.AsyncLock));

    it('a map that fails closes the map and the queue that it reads', async () => {
      const queue = new maker.AsyncProducerConsumerQueue({ items: ['bad'] });
      const first = maker.mapConcurrent(queue, (job) => job, { concurrency: 2 });
      const last = user.mapConcurrent(first, (job) => Promise.reject(job), { concurrency: 2 });
      await assert.rejects(last.next(), (error) => error === 'bad');
      queue.tryEnqueue('kept');
      assert.deepEqual([queue.count, queue.waiterCount], [1, 0]);
    });

    it('a condition borrows the lock', async () => {
      const lock = new maker.AsyncLock();
      await handOver(lock, new user.AsyncConditionVariable(lock));
    });

    it('a condition wait that is cancelled gets the lock back first', async () => {
      const lock = new maker.AsyncLock({ maxWaiters: 0, timeout: 0 });
      const condition = new user.AsyncConditionVariable(lock);
      const guard = await lock.lock();
      const controller = new AbortController();
      const waiting = condition.wait({ signal: controller.signal });
      const rival = lock.tryLock();
      controller.abort('stop');
      await setImmediate();
      rival.release();
      await assert.rejects(waiting, (reason) => reason === 'stop');
      assert.equal(lock.isLocked, true);
      guard.release();
      assert.equal(lock.isLocked, false);
    });

    it('dequeueFromAny takes one item, and leaves no waiter', async () => {
      const theirs = new maker.AsyncProducerConsumerQueue();
      const own = new user.AsyncProducerConsumerQueue();
      const taking = user.dequeueFromAny([own, theirs]);
      theirs.tryEnqueue('first');
      own.tryEnqueue('second');
      assert.deepEqual(await taking, { queue: theirs, value: 'first' });
      assert.deepEqual(await user.dequeueFromAny([theirs, own]), { queue: own, value: 'second' });
      await assert.rejects(user.dequeueFromAny([theirs, own], { timeout: 1 }), user.TimeoutError);
      assert.deepEqual([theirs.waiterCount, own.waiterCount], [0, 0]);
    });

    it('errors match under instanceof', () => {
      const names = ['Timeout', 'TooManyWaiters', 'QueueCompleted', 'InvalidState'];
      for (const thrown of names) {
        const error = new maker[`${thrown}Error`]('message');
        assert.deepEqual(
          names.filter((name) => error instanceof user[`${name}Error`]),
          [thrown],
        );
      }
    });

    it('diagnostics find a deadlock between their locks', async (test) => {
      const { untilReported } = watch(test, user);
      deadlock(test, maker, user);
      assert.match((await untilReported('deadlock')).message, /"a"[^]*"b"|"b"[^]*"a"/);
    });

    it('diagnostics follow conditions, lockAll and custom guards to their end', async (test) => {
      const { snapshot } = watch(test, user);
      const lock = new maker.AsyncLock();
      await handOver(lock, new maker.AsyncConditionVariable(lock));
      maker.createGuard(() => {}).release();
      const guard = await new maker.AsyncKeyedLock().lockAll(['x', 'y'], { timeout: 1000 });
      assert.deepEqual(
        snapshot().primitives.map(({ holders }) => holders.length),
        [2],
      );
      guard.release();
      assert.deepEqual(snapshot().primitives, []);
    });

    it('diagnostics can join those that the other release enabled', async (test) => {
      const watchers = [watch(test, maker), watch(test, user)];
      deadlock(test, maker, user);
      for (const { untilReported, snapshot } of watchers) {
        await untilReported('deadlock');
        const states = snapshot().primitives.map(({ state }) => state);
        assert.deepEqual(states, [{ isLocked: true }, { isLocked: true }]);
      }
    });

    it('diagnostics go on when the release that enabled them first disables its own', async (test) => {
      const [first, second] = [watch(test, maker), watch(test, user)];
      first.disable();
      deadlock(test, maker, user);
      assert.equal((await second.untilReported('deadlock')).kind, 'deadlock');
    });

    // The layout of shared memory has a version of its own. Releases that differ in it share nothing.
    if (new maker.SharedLock().handle.version === new user.SharedLock().handle.version) {
      it('a shared condition borrows the shared lock', async () => {
        const lock = new maker.SharedLock();
        assert.equal(user.SharedLock.from(structuredClone(lock.handle)), lock);
        await handOver(lock, new user.SharedConditionVariable(lock));
      });

      it('a shared queue has one set of waiters', async () => {
        const first = new maker.SharedProducerConsumerQueue({ codec: maker.utf8Codec });
        const second = user.SharedProducerConsumerQueue.from(first.handle, {
          codec: user.utf8Codec,
        });
        const items = Promise.all([first.dequeue(), second.dequeue()]);
        assert.deepEqual([first.waiterCount, second.waiterCount], [2, 2]);
        await Promise.all([second.enqueue('a'), first.enqueue('b')]);
        assert.deepEqual(await items, ['a', 'b']);
      });
    } else {
      it('shared locks work side by side, and a handle of the other is refused', () => {
        const locks = [new maker.SharedLock(), new user.SharedLock()];
        assert.deepEqual(
          locks.map((lock) => lock.withLockSync(() => lock.isLocked)),
          [true, true],
        );
        assert.throws(() => user.SharedLock.from(locks[0].handle), /handle/);
      });
    }
  });
}
