import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import pThrottle from 'p-throttle';
import { describe, expect, it, vi } from 'vitest';
import { track } from '../support/async.js';
import { after, onBoth, outcomes, pass, startTimes } from './timing.js';

describe('p-throttle', () => {
  function ours({ limit, interval, weight, signal, onDelay }: any) {
    const limiter = new AsyncRateLimiter(limit, interval);
    async function throttled(job, index) {
      if (!onDelay) return limiter.run(job, { count: weight?.(job, index), signal });
      if (!limiter.tryWait()) {
        onDelay();
        await limiter.wait();
      }
      return job();
    }
    return Object.defineProperty(throttled, 'queueSize', { get: () => limiter.waiterCount });
  }

  const theirs = (options) => pThrottle({ ...options, strict: true })((job) => job());

  onBoth(theirs, ours)('$who', ({ make, isOurs }) => {
    const rate = { limit: 2, interval: 1000 };

    it('throttles, and tells of each delay', async () => {
      const onDelay = vi.fn();
      expect(await startTimes(make({ ...rate, onDelay }), 5)).toEqual([0, 0, 1, 1, 2]);
      expect(onDelay).toHaveBeenCalledTimes(3);
    });

    it('weighs', async () => {
      const weight = (_, index) => (index === 0 ? 2 : 1);
      expect(await startTimes(make({ ...rate, weight }), 3)).toEqual([0, 1, 1]);
    });

    it('starts delayed calls together, or spreads them out', async () => {
      const throttled = make({ limit: 2, interval: 4000 });
      expect(await startTimes(throttled, 4)).toEqual([0, 0, 4, isOurs ? 4 : 6]);
    });

    it('lets a light call pass a heavy one only in p-throttle', async () => {
      const weight = (_, index) => [1, 2, 1][index];
      expect(await startTimes(make({ ...rate, weight }), 3)).toEqual([0, 1, isOurs ? 2 : 0]);
    });

    it('takes a fractional weight only in p-throttle', async () => {
      const throttled = make({ ...rate, weight: () => 0.5 });
      expect(await outcomes(() => throttled(() => 'done'))).toEqual([
        [isOurs ? 'RangeError' : 'done', 0],
      ]);
    });

    it('accepts calls after an abort only in p-throttle', async () => {
      const controller = new AbortController();
      const throttled = make({ ...rate, signal: controller.signal });
      controller.abort('stop');
      expect(await outcomes(() => throttled(() => 'done'))).toEqual([
        [isOurs ? 'stop' : 'done', 0],
      ]);
    });

    it('counts its queue, and aborts it', async () => {
      const controller = new AbortController();
      const throttled = make({ ...rate, signal: controller.signal });
      const calls = [0, 1, 2].map(() => track(throttled(String)));
      expect(throttled.queueSize).toBe(1);
      controller.abort('stop');
      await pass(0);
      expect(calls.map(({ reason }) => reason)).toEqual([undefined, undefined, 'stop']);
    });
  });

  it('allows a burst around the end of a window only in the default mode of p-throttle', async () => {
    const rate = { limit: 2, interval: 4000 };
    const late = (throttled) => (job, index) => after([0, 3, 3, 3][index], () => throttled(job));
    const windowed = pThrottle(rate)((job: any) => job());
    expect(await startTimes(late(windowed), 4)).toEqual([0, 3, 4, 4]);
    expect(await startTimes(late(ours(rate)), 4)).toEqual([0, 3, 4, 7]);
  });
});
