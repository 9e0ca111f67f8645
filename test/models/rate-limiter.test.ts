import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import fc from 'fast-check';
import { expect, vi } from 'vitest';
import { flush } from '../support/async.js';
import { checkModel } from './harness/check.js';
import { failure, Model } from './harness/model.js';
import { checkProperty } from './property.js';

/** Keeps every grant, and is told when to look at its waiters. */
class RateLimiterModel extends Model {
  grants = [];

  constructor(
    readonly limit,
    readonly interval,
    settings,
  ) {
    super(settings);
  }

  get currentCount() {
    const recent = this.grants.filter(({ time }) => performance.now() - time < this.interval);
    return recent.reduce((left, { count }) => left - count, this.limit);
  }

  /** When the next grant leaves the window. */
  get nextExpiry() {
    const ends = this.grants.map(({ time }) => time + this.interval);
    return Math.min(...ends.filter((end) => end > performance.now()));
  }

  wait({ count = 1, ...options }) {
    if (count > this.limit) return Promise.reject(failure('RangeError'));
    this.serve();
    const outcome = this.ask(this.#request(count), options);
    this.serve();
    return outcome;
  }

  tryWait(count = 1) {
    if (count > this.limit) throw failure('RangeError');
    this.serve();
    return this.tryAsk({ ...this.#request(count), go: () => !this.#request(count).go() }) ?? false;
  }

  async run(fn, options) {
    await this.wait(options);
    return fn();
  }

  #request(count) {
    const go = () => void this.grants.push({ time: performance.now(), count });
    return { canGo: () => count <= this.currentCount, go };
  }
}

const count = (pick) => pick.of(undefined, 1, 1, 2, 3, 4, 0);
// Which of two timers that are due together fires first is not promised, and fake timers drop fractions
// of a ms. So steps come at whole seconds, and each timeout ends at a ms past one that no other has.
const SECOND = 1000;
const SHORTEST = 7 * SECOND;
const waitCounts = new WeakMap();
function options(limiter, pick) {
  const { timeout, ...rest } = pick.options() ?? {};
  const offset = (waitCounts.get(limiter) ?? 0) + 1;
  waitCounts.set(limiter, offset);
  return { ...rest, timeout: timeout && timeout * SECOND + offset, count: count(pick) };
}

const settingsOf = (pick) => [pick.of(1, 3, 4), pick.of(25 * SECOND, SHORTEST)] as const;

checkModel('AsyncRateLimiter', {
  product: (options, pick) => new AsyncRateLimiter(...settingsOf(pick), options),
  model: (settings, pick) => new RateLimiterModel(...settingsOf(pick), settings),
  observe: (limiter) => limiter.currentCount,
  actions: {
    wait: { weight: 8, run: (limiter, pick) => limiter.wait(options(limiter, pick)) },
    run: { lane: 'run', run: (limiter, pick) => limiter.run(() => 'ran', options(limiter, pick)) },
    tryWait: (limiter, pick) => limiter.tryWait(count(pick)),
    advance: {
      weight: 5,
      isTopLevel: true,
      run(limiter, pick) {
        const end = performance.now() + pick.of(10, 9, 1, 20, 40) * SECOND;
        for (let now; (now = performance.now()) < end;) {
          // A grant made during a step cannot expire within it.
          vi.advanceTimersByTime(Math.min(end, now + SHORTEST, limiter.nextExpiry ?? end) - now);
          limiter.serve?.();
        }
      },
    },
  },
});

checkProperty(
  'AsyncRateLimiter keeps its limit and serves everyone, however early or late its timer fires',
  [
    fc.integer({ min: 1, max: 5 }),
    fc.double({ min: 0.5, max: 50, noNaN: true }),
    fc.array(fc.tuple(fc.constantFrom('wait', 'wait', 'try', 'pass', 'fire'), fc.nat(40)), {
      maxLength: 60,
      size: 'max',
    }),
  ],
  async (limit, interval, steps) => {
    // The clock and the timers move apart from each other.
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    let now = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
    try {
      const limiter = new AsyncRateLimiter(limit, interval);
      const grants = [];
      for (const [kind, dice] of steps) {
        const count = 1 + (dice % limit);
        const record = () => grants.push({ time: now, count });
        if (kind === 'wait') void limiter.wait({ count }).then(record);
        if (kind === 'try' && limiter.tryWait(count)) record();
        if (kind === 'pass') now += dice / 3;
        if (kind === 'fire') vi.runOnlyPendingTimers();
        await flush();
        expect(vi.getTimerCount()).toBe(Math.min(limiter.waiterCount, 1));
      }
      for (let left; (left = limiter.waiterCount) > 0; await flush()) {
        now += interval;
        vi.runOnlyPendingTimers();
        expect(limiter.waiterCount).toBeLessThan(left);
      }
      for (const { time: start } of grants) {
        const span = grants.filter(({ time }) => time >= start && time < start + interval);
        expect(span.reduce((sum, { count }) => sum + count, 0)).toBeLessThanOrEqual(limit);
      }
    } finally {
      clock.mockRestore();
      vi.useRealTimers();
    }
  },
);
