import * as asyncex from 'asyncex';
import { mainJob } from './common/job.cjs';

const { AsyncLock, AsyncManualResetEvent, DelayedExecutor } = asyncex;
const timeout = 30_000;

// Shared by every request.
const locks = { plain: new AsyncLock(), timed: new AsyncLock({ timeout }) };
const mayRelease = new AsyncManualResetEvent();
const executor = new DelayedExecutor(500);

const routes = {
  job: () => mainJob(asyncex).then(() => 'done'),
  state: (lock) => ({ isLocked: lock.isLocked, waiterCount: lock.waiterCount }),
  hold: (lock) => lock.withLock(() => mayRelease.wait({ timeout })).then(() => 'held'),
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

  // One request's `clearTimeout` does nothing to another's timer.
  async debounce(_lock, _request, _context, env) {
    let hasRun = false;
    const executed = executor.execute(() => (hasRun = true));
    await env.SELF.fetch('http://localhost/abortDebounce');
    await new Promise((resolve) => setTimeout(resolve, 500));
    return [await executed, hasRun];
  },
  abortDebounce: () => (executor.abort(), 'aborted'),
};

async function handle(request, context, env) {
  const [, route, lock] = new URL(request.url).pathname.split('/');
  return Response.json(await routes[route](locks[lock], request, context, env));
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
