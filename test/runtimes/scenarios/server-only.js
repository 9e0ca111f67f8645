import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { AsyncContext, AsyncContextThread } from 'asyncex/context';
import { SharedLock } from 'asyncex/threads';
import { failureOf, same } from './check.js';

const threadOf = (file) => new AsyncContextThread(new URL(file, import.meta.url));

export default {
  async 'a watched worker’s lock is reclaimed, except on Deno, which refuses to watch'() {
    const lock = new SharedLock();
    if ('Deno' in globalThis)
      return same(await failureOf(() => lock.watch({})), 'InvalidStateError');
    const workerData = ['abandon', lock.handle];
    const worker = new Worker(new URL('../server-worker.js', import.meta.url), { workerData });
    lock.watch(worker);
    await once(worker, 'message');
    void worker.terminate();
    same((await lock.lock()).wasAbandoned, true);
  },

  async 'a context waits for spawned work, and keeps its failure'() {
    const seen = [];
    const running = AsyncContext.run((context) => {
      context.spawn(async (signal) => {
        await once(signal, 'abort');
        seen.push(AsyncContext.current === context);
      });
      context.spawn(() => Promise.reject(new RangeError()));
    });
    same(
      [await failureOf(() => running), seen, AsyncContext.current],
      ['RangeError', [true], undefined],
    );
  },

  async 'a context thread answers async and blocking calls'() {
    const thread = threadOf('context-jobs.js');
    same([thread.runSync('add', [1]), await thread.run('add', [2])], [1, 3]);
    same(await failureOf(() => thread.runSync('fail')), 'RangeError');
    same(await failureOf(() => thread.runSync('untilAborted', [], { timeout: 5 })), 'TimeoutError');
    same(thread.runSync('add', [3]), 6);
    await thread.join();
  },

  async 'a blocked caller learns that the module did not load'() {
    const thread = threadOf('context-broken.js');
    same(await failureOf(() => thread.runSync('add', [1], { timeout: 10_000 })), 'URIError');
  },

  async 'a blocked caller learns that the thread exited'() {
    const thread = threadOf('context-jobs.js');
    same(
      await failureOf(() => thread.runSync('exit', [], { timeout: 10_000 })),
      'InvalidStateError',
    );
  },

  // The run's own end shows that this thread does not keep the process alive.
  async 'an idle context thread is left behind'() {
    same(await threadOf('context-jobs.js').run('add', [1]), 1);
  },
};
