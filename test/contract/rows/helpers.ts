import { AsyncBarrier } from '@asyncex/barrier';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncSingleFlight } from '@asyncex/lazy';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { onTestFinished, vi } from 'vitest';
import { deferred } from '../../support/async.js';
import { guardRows, type Row } from '../row.js';
import { idleRow } from './locks.js';

const keyedLock = (blockedId, ids?, limits?) => (options) => {
  const lock = new AsyncKeyedLock(limits ? { ...options, ...limits } : options);
  return {
    primitive: lock,
    blocker: lock.tryLock(blockedId),
    lock: (options) => (ids ? lock.lockAll(ids, options) : lock.lock(blockedId, options)),
    withLock: (fn, options) =>
      ids ? lock.withLockAll(ids, fn, options) : lock.withLock(blockedId, fn, options),
    tryTake: () => lock.tryLock(blockedId),
    isOpen: () => lock.size === 0,
  };
};

/** One of the id's two permits is held throughout. */
const keyedPermits = (options) => {
  const made = keyedLock('a', undefined, { permits: 2, maxWaitersPerId: 1000 })(options);
  made.primitive.tryLock('a');
  const isOpen = () => {
    const guard = made.tryTake();
    guard?.release();
    return guard !== undefined;
  };
  return { ...made, isOpen };
};

const INTERVAL = 2 ** 40;

/** Each makes a limiter whose next call has to wait for up to `INTERVAL`, and gives a count of nothing. */
const fullLimiters = {
  'with its quota used'(options) {
    const limiter = new AsyncRateLimiter(1, INTERVAL, options);
    limiter.tryWait();
    return [limiter, 0];
  },
  'paused, with two quotas'(options) {
    const quotas = { calls: { limit: 9, interval: 1 }, tokens: { limit: 1, interval: INTERVAL } };
    const limiter = new AsyncRateLimiter(quotas, options);
    limiter.pauseFor(31 * 86_400_000);
    return [limiter, { calls: 0, tokens: 0 }];
  },
};

/** The clock moves only in `open`, and the interval is longer than any timeout. */
const rateLimiterRows = (method, wait): Row[] =>
  Object.entries(fullLimiters).map(([state, make]) => ({
    name: `AsyncRateLimiter.${method}, ${state}`,
    hasTimer: true,
    create(options) {
      let now = 0;
      const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
      onTestFinished(() => clock.mockRestore());
      const [limiter, nothing] = make(options);
      return {
        primitive: limiter,
        wait: (options) => wait(limiter, options),
        open() {
          now += INTERVAL;
          // Any call looks at the clock.
          limiter.tryWait(nothing);
        },
        isOpen: () => limiter.currentCount === 1,
        tryTake: () => limiter.tryWait(),
      };
    },
  }));

export default [
  ...guardRows(['AsyncKeyedLock.lock', 'AsyncKeyedLock.withLock'], keyedLock('a')),
  ...guardRows(['AsyncKeyedLock.lock, with permits'], keyedPermits),
  ...guardRows(
    ['AsyncKeyedLock.lockAll, at its first id', 'AsyncKeyedLock.withLockAll'],
    keyedLock('a', ['a', 'b']),
  ),
  // The first caller takes "a" at once, so no order can put another ahead of it.
  ...guardRows(['AsyncKeyedLock.lockAll, at its last id'], keyedLock('b', ['a', 'b']), {
    isUnordered: true,
  }),
  {
    name: 'AsyncBarrier.signalAndWait',
    freesAll: true,
    create(options) {
      const barrier = new AsyncBarrier(100, options);
      return {
        primitive: barrier,
        wait: (options) => barrier.signalAndWait(options),
        open() {
          while (barrier.participantCount > 1 && barrier.currentPhaseNumber === 0) {
            barrier.removeParticipants();
          }
        },
        isOpen: () => barrier.participantCount === 1,
      };
    },
  },
  idleRow(AsyncKeyedLock, [], (lock) => lock.tryLock('a')),
  ...rateLimiterRows('wait', (limiter, options) => limiter.wait(options)),
  ...rateLimiterRows('run', (limiter, options) => limiter.run(() => {}, options)),
  {
    name: 'AsyncSingleFlight.run',
    freesAll: true,
    opensLater: true,
    forgets: true,
    create(options) {
      const flights = new AsyncSingleFlight(options);
      const work = deferred();
      return {
        primitive: flights,
        wait: (options) => flights.run('id', () => work.promise, options),
        open: () => work.resolve((work.isDone = true)),
        isOpen: () => !!work.isDone,
      };
    },
  },
] satisfies Row[];
