// An app and its dependencies can load two releases of asyncex. Neither may disturb the other, and
// an object of the other release must either work or be refused.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, it } from 'node:test';
import { setTimeout } from 'node:timers/promises';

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

function deadlock(test, { AsyncLock }, name) {
  const lock = new AsyncLock({ name });
  const call = lock.withLock(() => lock.lock()).catch(() => {});
  test.after(() => (lock.cancelWaiters(), call));
}

for (const { name } of released) {
  it(`a terminated worker is reclaimed although ${name} was used first`, () => {
    const options = { encoding: 'utf8', timeout: 30_000 };
    assert.equal(execFileSync(process.execPath, ['watched.js', name], options), 'abandoned\n');
  });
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

    it('a condition refuses the lock', () => {
      assert.throws(() => new user.AsyncConditionVariable(new maker.AsyncLock()), TypeError);
      assert.throws(() => new user.SharedConditionVariable(new maker.SharedLock()), TypeError);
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

    it('each release’s diagnostics watch its own locks', async (test) => {
      const watchers = [maker, user].map((release) => [release, watch(test, release)]);
      for (const [release] of watchers) deadlock(test, release, release.name);
      for (const [{ name }, { untilReported, snapshot }] of watchers) {
        await untilReported('deadlock');
        assert.deepEqual(
          snapshot().primitives.map((primitive) => primitive.name),
          [name],
        );
      }
    });

    it('shared locks work side by side, and a handle of the other is refused', () => {
      const locks = [new maker.SharedLock(), new user.SharedLock()];
      assert.deepEqual(
        locks.map((lock) => lock.withLockSync(() => lock.isLocked)),
        [true, true],
      );
      assert.throws(() => user.SharedLock.from(locks[0].handle), {
        name: 'TypeError',
        message: /one release/,
      });
    });
  });
}
