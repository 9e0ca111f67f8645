import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import fc from 'fast-check';
import { expect, vi } from 'vitest';
import { flush } from '../support/async.js';
import { checkModel } from './harness/check.js';
import { failure, Model } from './harness/model.js';
import { checkProperty } from './property.js';

const [RECALLED, ORDINARY] = [0, 1];
const ONLY = 'only';

/** Keeps every call, and is told when to look at its waiters. A call that has not started has no time. */
class RateLimiterModel extends Model {
  calls = [];
  pauseEnd = 0;
  /** The runs that have been granted and have not resumed. If a pause stops one, it stops them all. */
  starting = new Set();
  isRecalling = false;

  constructor(
    readonly quotas,
    settings,
  ) {
    super(settings);
  }

  get currentCount() {
    return this.#isPaused ? 0 : Math.min(...this.#names.map((name) => this.#unused(name)));
  }

  /** When the next call leaves a window, or the pause ends. */
  get nextChange() {
    const intervals = this.#names.map((name) => this.quotas[name].interval);
    const ends = this.calls.flatMap(({ time }) => intervals.map((interval) => time + interval));
    return Math.min(...[this.pauseEnd, ...ends].filter((end) => end > performance.now()));
  }

  wait({ count, ...options }) {
    const call = this.#callOf(count);
    const start = () => ((call.time = performance.now()), this.serve());
    return this.#ask(call, ORDINARY, options, () => void Promise.resolve().then(start));
  }

  tryWait(count) {
    const call = this.#callOf(count);
    if (this.#isTooLarge(call)) throw failure('RangeError');
    this.serve();
    if (this.waiterCount > 0 || !this.#fits(call)) return false;
    this.calls.push({ ...call, time: performance.now() });
    return true;
  }

  async run(fn, { count, ...options }) {
    const call = this.#callOf(count);
    const onGrant = () => void this.starting.add(call);
    await this.#ask(call, ORDINARY, options, onGrant);
    while (this.starting.delete(call) && (this.isRecalling || this.#isPaused)) {
      if (!this.isRecalling) this.#startRecall();
      this.calls = this.calls.filter((other) => other !== call);
      const waited = performance.now() - (call.queuedAt ?? performance.now());
      const timeout = options.timeout && Math.max(0, options.timeout - waited);
      const granted = this.#ask(call, RECALLED, { ...options, timeout }, onGrant);
      const endRecall = () => ((this.isRecalling = false), this.serve());
      if (this.starting.size === 0) void Promise.resolve().then(endRecall);
      await granted;
    }
    call.time = performance.now();
    return await fn();
  }

  pauseFor(ms) {
    this.pauseEnd = Math.max(this.pauseEnd, performance.now() + ms);
  }

  resume() {
    this.pauseEnd = 0;
    this.serve();
  }

  setLimit(limit, name = ONLY) {
    this.quotas[name].limit = limit;
    for (const waiter of this.waiters) {
      const reason = waiter.options.signal?.reason ?? failure('RangeError');
      if (this.#isTooLarge(waiter.request.call)) this.cancel(waiter, reason);
    }
    this.serve();
  }

  /** The runs that an earlier pause stopped go round again, to queue behind the older ones. */
  #startRecall() {
    this.isRecalling = true;
    this.wake();
  }

  get #names() {
    return Object.keys(this.quotas);
  }

  get #isPaused() {
    return performance.now() < this.pauseEnd;
  }

  #callOf(count) {
    const given = ONLY in this.quotas ? { [ONLY]: count } : count;
    return { counts: Object.fromEntries(this.#names.map((name) => [name, given?.[name] ?? 1])) };
  }

  #unused(name) {
    const { limit, interval } = this.quotas[name];
    const recent = this.calls.filter(({ time = Infinity }) => performance.now() - time < interval);
    return Math.max(0, limit - recent.reduce((sum, { counts }) => sum + counts[name], 0));
  }

  #isTooLarge({ counts }) {
    return this.#names.some((name) => counts[name] > this.quotas[name].limit);
  }

  #fits({ counts }) {
    return (
      !this.#isPaused &&
      !this.isRecalling &&
      this.#names.every((name) => counts[name] <= this.#unused(name))
    );
  }

  #ask(call, line, options, onGrant = () => {}) {
    if (this.#isTooLarge(call)) return Promise.reject(failure('RangeError'));
    this.serve();
    const request = {
      call,
      line,
      takesNothing: line === RECALLED,
      canGo: () => (line === RECALLED || this.inLine(RECALLED).length === 0) && this.#fits(call),
      go: () => (this.calls.push(call), onGrant()),
      onQueue: () => (call.queuedAt ??= performance.now()),
    };
    const outcome = this.ask(request, options);
    this.serve();
    return outcome;
  }
}

const amount = (pick) => pick.of(undefined, 1, 1, 2, 3, 4, 0);
// Which of two timers that are due together fires first is not promised, and fake timers drop fractions
// of a ms. So steps come at whole seconds, and each timeout ends at a ms past one that no other has.
const SECOND = 1000;
const waitCounts = new WeakMap();
const quotaOf = (pick) => ({ limit: pick.of(1, 3, 4), interval: pick.of(25, 7) * SECOND });

function checkLimiter(title, { quotasOf, product, count, name }) {
  function options(limiter, pick) {
    const { timeout, ...rest } = pick.options() ?? {};
    const offset = (waitCounts.get(limiter) ?? 0) + 1;
    waitCounts.set(limiter, offset);
    return { ...rest, timeout: timeout && timeout * SECOND + offset, count: count(pick) };
  }

  checkModel(title, {
    product: (options, pick) => product(quotasOf(pick), options),
    model: (settings, pick) => new RateLimiterModel(quotasOf(pick), settings),
    observe: (limiter) => limiter.currentCount,
    actions: {
      wait: { weight: 5, run: (limiter, pick) => limiter.wait(options(limiter, pick)) },
      run: {
        weight: 5,
        lane: 'run',
        run: (limiter, pick) => limiter.run(() => 'ran', options(limiter, pick)),
      },
      tryWait: (limiter, pick) => limiter.tryWait(count(pick)),
      pauseFor: (limiter, pick) => limiter.pauseFor(pick.of(5, 0, 30) * SECOND),
      resume: (limiter) => limiter.resume(),
      setLimit: (limiter, pick) => limiter.setLimit(pick.of(2, 1, 5), name(pick)),
      advance: {
        weight: 5,
        isTopLevel: true,
        run(limiter, pick) {
          const end = performance.now() + pick.of(10, 9, 1, 20, 40) * SECOND;
          for (let now; (now = performance.now()) < end;) {
            vi.advanceTimersByTime(Math.min(end, limiter.nextChange ?? end) - now);
            limiter.serve?.();
          }
        },
      },
    },
  });
}

checkLimiter('AsyncRateLimiter', {
  quotasOf: (pick) => ({ [ONLY]: quotaOf(pick) }),
  product: ({ [ONLY]: { limit, interval } }, options) =>
    new AsyncRateLimiter(limit, interval, options),
  count: amount,
  name: () => undefined,
});

checkLimiter('AsyncRateLimiter with two quotas', {
  quotasOf: (pick) => ({ requests: quotaOf(pick), tokens: quotaOf(pick) }),
  product: (quotas, options) => new AsyncRateLimiter(quotas, options),
  count: (pick) => ({ requests: pick.of(undefined, 0, 2), tokens: amount(pick) }),
  name: (pick) => pick.of('tokens', 'requests'),
});

const STEPS = ['wait', 'run', 'run', 'try', 'pass', 'pass', 'fire', 'pause'];

checkProperty(
  'AsyncRateLimiter keeps its limit and serves everyone, however early or late its timer fires or its callers resume',
  [
    fc.integer({ min: 1, max: 5 }),
    fc.double({ min: 0.5, max: 50, noNaN: true }),
    fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.nat(40), fc.boolean()), {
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
      let pauseEnd = 0;
      for (const [kind, dice, isFollowedAtOnce] of steps) {
        const count = 1 + (dice % limit);
        const record = () => grants.push({ time: now, count });
        if (kind === 'wait') void limiter.wait({ count }).then(record);
        const slowCall = () => {
          grants.push({ time: now, count, isInPause: now < pauseEnd });
          now += dice / 5;
        };
        if (kind === 'run') void limiter.run(slowCall, { count });
        if (kind === 'pause') limiter.pauseFor(dice);
        if (kind === 'pause') pauseEnd = Math.max(pauseEnd, now + dice);
        if (kind === 'try' && limiter.tryWait(count)) record();
        if (kind === 'pass') now += dice / 3;
        if (kind === 'fire') vi.runOnlyPendingTimers();
        if (isFollowedAtOnce) continue;
        await flush();
        expect(vi.getTimerCount()).toBe(Math.min(limiter.waiterCount, 1));
      }
      await flush();
      for (let left; (left = limiter.waiterCount) > 0; await flush()) {
        now = Math.max(now + interval, pauseEnd);
        vi.runOnlyPendingTimers();
        expect(limiter.waiterCount).toBeLessThan(left);
      }
      expect(grants.filter(({ isInPause }) => isInPause)).toEqual([]);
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
