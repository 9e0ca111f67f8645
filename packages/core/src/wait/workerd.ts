// What waiting needs on workerd, the runtime of Cloudflare Workers.
//
// There, a primitive at module level is shared by many requests, but each timer belongs to the
// request that set it, and is dropped when that request ends. And workerd ends a request that has
// no timer or I/O of its own, because the request looks hung. Its wait would still get the lock
// later, and nothing would release it.
//
// Only the build for the export condition `workerd` has this code. In the ordinary build,
// `ASYNCEX_WORKERD` is false, and bundlers remove the rest.

import type { Waiter } from './options.js';
import { Watch } from './watch.js';

/** The build replaces this name with a boolean: see scripts/build.js. */
declare const ASYNCEX_WORKERD: boolean;

/** How often a waiting request looks for shared timers that workerd has dropped, in ms. */
const TICK_MS = 50;

/** A timer that keeps one request alive for as long as any of its `waitCount` waits is pending. */
interface Ticker {
  readonly timer: ReturnType<typeof setInterval>;
  waitCount: number;
}

/** The parts of a waiter that `takeOver` uses. `queue` is set for as long as the waiter waits. */
interface QueueEntry extends Waiter {
  readonly queue: object | undefined;
  resolve(result: unknown): void;
  reject(reason: unknown): void;
}

/**
 * The ticker of the request that is running now, until the next microtask. Waits that start
 * together share it, because a request may have only 10,000 timers.
 */
let currentTicker: Ticker | undefined;

/** The callback of each shared timer that has not fired, with the time at which it is due. */
const sharedTimers = /* @__PURE__ */ new Map<() => void, number>();

function fireDroppedTimers(): void {
  for (const [fire, due] of sharedTimers) if (due <= Date.now()) fire();
}

function startTicker(): Ticker | undefined {
  try {
    const timer = setInterval(fireDroppedTimers, TICK_MS);
    queueMicrotask(() => (currentTicker = undefined));
    return { timer, waitCount: 0 };
  } catch {
    // No request is running, because the module is loading, or the request has too many timers.
    return undefined;
  }
}

/** Keeps the calling request alive until `wait` settles. Use the returned promise in its place. */
export function keepAlive<T>(wait: Promise<T>): Promise<T> {
  if (!ASYNCEX_WORKERD) return wait;
  const ticker = (currentTicker ??= startTicker());
  if (!ticker) return wait;
  ticker.waitCount++;
  // This callback runs in the waiting request, which is the only one that can clear its timer.
  return wait.finally(() => {
    if (--ticker.waitCount > 0) return;
    clearInterval(ticker.timer);
    if (currentTicker === ticker) currentTicker = undefined;
  });
}

/**
 * Returns what to await in place of `wait`, which another request may have started on this one's
 * behalf. workerd drops the callbacks of a promise once the request that created it has ended.
 * `waiter` is the wait's entry in its queue. On workerd, the outcome of the wait is not passed on.
 */
export function takeOver(wait: Promise<unknown> | undefined, waiter: Waiter | undefined): unknown {
  if (!ASYNCEX_WORKERD) return wait;
  wait?.catch(() => {});
  const node = waiter as QueueEntry | undefined;
  if (!node?.queue) return undefined;
  const { resolve, reject } = node;
  const ended = new Promise((onEnd) => {
    node.resolve = (result) => onEnd(resolve(result));
    node.reject = (reason) => onEnd(reject(reason));
  });
  return keepAlive(ended);
}

/**
 * Calls `onDue` after `ms`, on behalf of waiters that may belong to other requests. If this request
 * ends first, one of those makes the call.
 */
export function startSharedTimer(ms: number, onDue: () => void): Pick<Watch, 'stop'> {
  if (!ASYNCEX_WORKERD) return new Watch(undefined, ms, onDue);
  const stop = (): void => {
    watch.stop();
    sharedTimers.delete(fire);
  };
  const fire = (): void => {
    stop();
    onDue();
  };
  const watch = new Watch(undefined, ms, fire);
  sharedTimers.set(fire, Date.now() + ms);
  return { stop };
}
