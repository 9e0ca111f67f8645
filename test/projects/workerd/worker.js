import * as asyncex from 'asyncex';
import { mainJob } from './common/job.cjs';

const { AsyncLock, AsyncManualResetEvent, DelayedExecutor } = asyncex;
const timeout = 30_000;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// Shared by every request.
const locks = { plain: new AsyncLock(), timed: new AsyncLock({ timeout }) };
const mayRelease = new AsyncManualResetEvent();
const executor = new DelayedExecutor(500);
const saver = new DelayedExecutor(0);
const accounts = new asyncex.AsyncKeyedLock();
const limiter = new asyncex.AsyncRateLimiter(1, 300);
const monitor = new asyncex.AsyncMonitor();
const rows = new asyncex.AsyncProducerConsumerQueue();
const held = {};
let isSaving = false;

// A module may wait as it loads, although it may set no timer.
const loading = new AsyncManualResetEvent();
const loaded = loading.wait();
loading.set();
await loaded;

const routes = {
  job: () => mainJob(asyncex).then(() => 'done'),
  state: (lock) => ({ isLocked: lock.isLocked, waiterCount: lock.waiterCount }),
  hold: (lock) => lock.withLock(() => mayRelease.wait()).then(() => 'held'),
  release: () => (mayRelease.set(), 'released'),

  wait: (lock) => lock.withLock(() => 'granted'),
  waitWithTimeout: (lock) => lock.withLock(() => 'granted', { timeout }),
  waitWithSignal: (lock, request) => lock.withLock(() => 'granted', { signal: request.signal }),
  waitBriefly: (lock) => lock.lock({ timeout: 1 }).catch(({ name }) => name),
  waitAndAbort(lock) {
    const controller = new AbortController();
    const waiting = lock.lock({ signal: controller.signal });
    controller.abort();
    return waiting.catch(({ name }) => name);
  },
  waitAfterResponse(lock, _request, context) {
    context.waitUntil(lock.withLock(() => {}));
    return 'responded';
  },

  async manyWaits() {
    const lock = new AsyncLock();
    const work = (_, index) => lock.withLock(() => index > 0 || sleep(1));
    return (await Promise.all(Array.from({ length: 20_000 }, work))).length;
  },

  waiters: () => [accounts, monitor, rows].reduce((sum, each) => sum + each.waiterCount, 0),
  take: (id) => ((held[id] = accounts.tryLock(id)), 'taken'),
  free: (id) => (held[id].release(), 'freed'),
  transfer: () => accounts.withLockAll(['a', 'b'], () => 'transferred'),
  transferBriefly: () => accounts.lockAll(['a', 'b'], { timeout: 1000 }).catch(({ name }) => name),
  limited: () => limiter.run(() => 'ran'),
  waitForPulse: () =>
    monitor.withLock(() =>
      monitor
        .wait()
        .then(() => sleep(50))
        .then(() => 'pulsed'),
    ),
  pulseAll: () => monitor.withLock(() => (monitor.pulseAll(), 'sent')),
  batch: () => rows.dequeueMany(10, { linger: 300 }),
  addRow: () => rows.tryEnqueue('row'),
  saveSlowly: () => saver.execute(() => ((isSaving = true), mayRelease.wait())),
  isSaving: () => isSaving,
  save: () => saver.execute(() => {}),

  // One request's `clearTimeout` does nothing to another's timer.
  async debounce(_lock, _request, _context, env) {
    let hasRun = false;
    const executed = executor.execute(() => (hasRun = true));
    await env.SELF.fetch('http://localhost/abortDebounce');
    await sleep(500);
    return [await executed, hasRun];
  },
  abortDebounce: () => (executor.abort(), 'aborted'),
};

async function handle(request, context, env) {
  const [, route, lock] = new URL(request.url).pathname.split('/');
  return Response.json(await routes[route](locks[lock] ?? lock, request, context, env));
}

export class Room {
  constructor(state) {
    this.state = state;
  }

  fetch(request) {
    return handle(request, this.state);
  }
}

export default {
  fetch: (request, env, context) =>
    env.IS_DURABLE
      ? env.ROOM.get(env.ROOM.idFromName('only')).fetch(request)
      : handle(request, context, env),
};
