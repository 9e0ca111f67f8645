// What a lock must survive in any pool. Each check goes through more workers than the lock has room for.
import assert from 'node:assert/strict';
import { SharedLock } from 'asyncex/threads';

const WORKERS = 100;

export const filename = new URL('pool-tasks.mjs', import.meta.url).href;

const lock = new SharedLock();
// The count, whether a task hangs, and a word that nobody changes.
const data = new Int32Array(new SharedArrayBuffer(12));
const taskOf = (job) => ({ handle: lock.handle, data, job });

const checks = {
  async 'default settings'(makePool) {
    const pool = makePool();
    const jobs = Array.from({ length: 2000 }, (_, i) => (i % 2 ? 'close' : 'keep'));
    await Promise.all(jobs.map((job) => pool.run(taskOf(job))));
    assert.equal(data[0], jobs.length);
    await pool.destroy();
  },

  async recycling(makePool, { recycling, untilRecycled }) {
    const pool = makePool(recycling);
    const workers = new Set();
    let count = 0;
    for (; workers.size < 2 * WORKERS; count += 2) {
      const ids = await Promise.all([pool.run(taskOf('keep')), pool.run(taskOf('keep'))]);
      for (const id of ids) workers.add(id);
      await untilRecycled?.(pool);
    }
    assert.equal(data[0], count);
    await pool.destroy();
  },

  async 'aborted tasks'(makePool) {
    const pool = makePool();
    for (let i = 0; i < WORKERS; i++) {
      const controller = new AbortController();
      data[1] = 0;
      const task = pool.run(taskOf('hang'), { signal: controller.signal });
      await Promise.race([task, Atomics.waitAsync(data, 1, 0).value]);
      controller.abort();
      await assert.rejects(task, { name: 'AbortError' });
      assert.equal(await lock.withLock((guard) => guard.wasAbandoned), true);
    }
    assert.equal(data[0], WORKERS);
    await pool.destroy();
  },
};

/** Runs the check that the command line names. `makePool` takes the pool's own options. */
export const check = (makePool, ways) => checks[process.argv[2]](makePool, ways);
