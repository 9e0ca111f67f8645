import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import pThrottle from 'p-throttle';
import { describe, expect, it, vi } from 'vitest';
import { track } from '../support/async.js';
import { pass, startTimes } from './timing.js';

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

  describe.each([
    ['theirs', (options) => pThrottle({ ...options, strict: true })((job) => job())],
    ['ours', ours],
  ])('%s', (_, make) => {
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
});
