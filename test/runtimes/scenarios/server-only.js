import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { AsyncLock } from 'asyncex';
import { AsyncContext, AsyncContextThread } from 'asyncex/context';
import { SharedLock, watchWorkers } from 'asyncex/threads';
import { unwatched } from '../../support/unwatched.js';
import { failureOf, same } from './check.js';

const threadOf = (file) => new AsyncContextThread(new URL(file, import.meta.url));
const startWorker = (...workerData) =>
  new Worker(new URL('../server-worker.js', import.meta.url), { workerData });

export default {
  async 'a timeout’s stack names the function that awaited, except on Bun'() {
    const lock = new AsyncLock();
    lock.tryLock();
    async function pay() {
      await lock.withLock(() => {}, { timeout: 1 });
    }
    const { stack } = await pay().catch((error) => error);
    same(/\bpay\b/.test(stack), !('Bun' in globalThis));
  },

  async 'a watched worker’s lock is reclaimed, except on Deno, which refuses to watch'() {
    const lock = new SharedLock();
    if ('Deno' in globalThis)
      return same(await failureOf(() => lock.watch({})), 'InvalidStateError');
    const worker = unwatched(() => startWorker('holdForEver', lock.handle));
    lock.watch(worker);
    await once(worker, 'message');
    void worker.terminate();
    same((await lock.lock()).wasAbandoned, true);
  },

  async 'a terminated worker and context thread are reclaimed, except on Deno'() {
    if ('Deno' in globalThis) return same(await failureOf(watchWorkers), 'InvalidStateError');
    const lock = new SharedLock();
    const worker = startWorker('holdForEver', lock.handle);
    await once(worker, 'message');
    void worker.terminate();
    same(await lock.withLock((guard) => guard.wasAbandoned), true);
    const thread = threadOf('context-jobs.js');
    await thread.run('hold', [lock.handle]);
    await thread.terminate();
    same(await lock.withLock((guard) => guard.wasAbandoned), true);
  },

  async 'the watcher needs neither its listener nor the lock open, except on Deno'() {
    if ('Deno' in globalThis) return same(await failureOf(watchWorkers), 'InvalidStateError');
    const closed = new SharedLock();
    closed.close();
    const worker = startWorker('holdForEver', closed.handle);
    await once(worker, 'message');
    void worker.removeAllListeners().terminate();
    same(await SharedLock.from(closed.handle).withLock((guard) => guard.wasAbandoned), true);
  },

  async 'a worker that ends by itself abandons its lock, unwatched'() {
    const ends = ['abandon', 'holdAndThrow', 'holdAndExit', 'holdThroughExitListener'];
    for (const job of [...ends, 'holdBesideAnotherBuild']) {
      const lock = new SharedLock();
      const worker = unwatched(() => startWorker(job, lock.handle)).on('error', () => {});
      await new Promise((resolve) => worker.on('exit', resolve));
      same([job, lock.tryLock()?.wasAbandoned], [job, true]);
    }
  },

  async 'a worker does not hang if another exit listener wants to be last'() {
    const worker = startWorker('competeForLastPlace', new SharedLock().handle);
    same(await once(worker, 'message'), ['running']);
  },

  async 'a context thread takes a transfer, and can be terminated'() {
    const [thread, bytes] = [threadOf('context-jobs.js'), new ArrayBuffer(8)];
    same([thread.runSync('sizeOf', [bytes], { transfer: [bytes] }), bytes.byteLength], [8, 0]);
    const pending = failureOf(() => thread.run('untilAborted'));
    await thread.terminate();
    same(await pending, 'InvalidStateError');
  },

  async 'a context thread takes a port, and closes that of a call which never starts'() {
    const [thread, used, unused] = [
      threadOf('context-jobs.js'),
      new MessageChannel(),
      new MessageChannel(),
    ];
    await thread.run('greet', [used.port2], { transfer: [used.port2] });
    same(await once(used.port1, 'message'), ['hello']);
    used.port1.close();
    const closed = once(
      unused.port1.on('message', () => {}),
      'close',
    );
    const options = { transfer: [unused.port2] };
    same(await failureOf(() => thread.run('missing', [unused.port2], options)), 'TypeError');
    await closed;
    await thread.join();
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
